# A Korad supply and an ITECH load on serial ports, without sense leads.
supply:
  resource: ASRL/dev/ttyACM0::INSTR     # on Windows ASRL3::INSTR, for COM3
load:
  resource: ASRL/dev/ttyUSB0::INSTR
  baud: 9600                            # as on its panel
  lead_resistance_ohm: 0.02             # both leads together
