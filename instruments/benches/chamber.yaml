# A supply and a load, with the cell in a thermal chamber and a thermistor on it.
supply:
  resource: TCPIP::192.0.2.10::5555::SOCKET
load:
  resource: TCPIP::192.0.2.11::5025::SOCKET
  sense: true

chamber:
  resource: TCPIP::192.0.2.20::5025::SOCKET
  temperature_min_c: -20
  temperature_max_c: 60
  # power_output: 1             # the controller's event output that starts this chamber

meters:
  ntc: {resource: "TCPIP::192.0.2.12::5025::SOCKET"}
temperature: {source: ntc, sensor: thermistor, resistance_ohm: 10000, beta_k: 3950}
