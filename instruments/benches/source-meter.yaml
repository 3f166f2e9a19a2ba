# One Keithley 2450 or 2460 in place of supply and load.
# After a power cut its off state drains the cell, so connect the cell only while hil runs it.
two_quadrant:
  resource: TCPIP::192.0.2.10::5025::SOCKET
  sense: true
