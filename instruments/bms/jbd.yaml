# Written from documentation and captured frames, and tested in simulation.
name: jbd
summary: JBD and Xiaoxiang boards, and those sold as Overkill Solar, on their UART
baud: 9600
order: big
frame:
  start: DD
  id_at: 1
  status_at: 2
  length_at: 3
  checksum: negated_sum16
  checksum_from: 2
  end: "77"
messages:
  - id: "0x03"
    request: DD A5 03 00 FF FD 77  # A5 reads. 5A, which writes, is never sent
    signals:
      voltage: {at: 0, scale: 0.01}
      current: {at: 2, type: signed, scale: 0.01}
      soc: {at: 19, bytes: 1, scale: 0.01}
      # The first sensor, if byte 22 counts any.
      temperature: {at: 23, scale: 0.1, offset: -273.1, when: {at: 22, bytes: 1, low: 1}}
  - id: "0x04"
    request: DD A5 04 00 FF FC 77
    cells: {at: 0, scale: 0.001}
