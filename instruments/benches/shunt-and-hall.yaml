# A shunt gives the reference current, and a Hall sensor feeds the estimator.
# After Spagnol, Rossi and Savaresi, "Kalman Filter SoC estimation for Li-Ion batteries".
# Wire both sensors so that their voltage rises with a charging current.
supply:
  resource: TCPIP::192.0.2.10::5555::SOCKET
load:
  resource: TCPIP::192.0.2.11::5025::SOCKET
  sense: true

meters:
  cell: {resource: "TCPIP::192.0.2.12::5025::SOCKET"}
  shunt: {resource: "TCPIP::192.0.2.13::5025::SOCKET"}
  hall: {resource: "TCPIP::192.0.2.14::5025::SOCKET"}

voltage: cell
current: {source: shunt, sensor: shunt, resistance_ohm: 0.01}
estimator_current: {source: hall, sensor: hall, volts_per_amp: 0.1, zero_v: 2.5}
