# Written from documentation and a captured frame, and tested in simulation.
# The H, K, M and S series speak Modbus instead, and do not answer this.
name: daly
summary: Daly Smart BMS on its UART. The current's sign depends on the firmware
baud: 9600
order: big
frame: {start: A5 01, id_at: 2, length_at: 3, checksum: sum8}
messages:
  - id: "0x90"
    request: A5 40 90 08 00 00 00 00 00 00 00 00 7D
    signals:
      voltage: {at: 0, scale: 0.1}
      current: {at: 4, scale: 0.1, offset: -3000}
      soc: {at: 6, scale: 0.001}
  - id: "0x92"
    request: A5 40 92 08 00 00 00 00 00 00 00 00 7F
    signals:
      temperature: {at: 0, bytes: 1, offset: -40}  # the highest
  - id: "0x95"
    request: A5 40 95 08 00 00 00 00 00 00 00 00 82
    cells: {page_at: 0, at: 1, count: 3, scale: 0.001}
