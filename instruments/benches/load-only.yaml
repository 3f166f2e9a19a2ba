# A load alone, for discharges of a cell that is charged elsewhere.
load:
  resource: TCPIP::192.0.2.11::5025::SOCKET
  sense: true
