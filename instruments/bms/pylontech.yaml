# Written from documentation and captured frames, and tested in simulation.
name: pylontech
summary: The CAN frames that Pylontech, REC, Discover and others send to SMA and Victron inverters
order: little
messages:
  - id: "0x355"
    signals:
      soc: {at: 0, scale: 0.01}
    # In 0.01 % or 0.1 %. Some send zero, or a shorter frame.
    fine_soc: {at: 4, scale: [0.0001, 0.001], missing: 0}
  - id: "0x356"
    signals:
      voltage: {at: 0, scale: [0.01, 0.1], missing: 65535}  # makers differ
      current: {at: 2, type: signed, scale: 0.1}
      temperature: {at: 4, type: signed, scale: 0.1}
