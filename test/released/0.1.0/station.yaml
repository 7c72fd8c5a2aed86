version: 1
name: line-1
slots:
  - name: A
    port: 1-2.1
    twin: 2-2.1
    shell: { serial: /dev/serial/by-path/pci-0000:00:14.0-usb-0:3.1:1.0-port0 }
  - name: B
    port: 1-2.2
    shell: { ssh: 192.168.7.12 }
    presence: [./fixture, seated, B]
    power: { on: [./fixture, power, B, 1], off: [./fixture, power, B, 0] }
    bootMode: { download: [./fixture, recovery, B, 1], normal: [./fixture, recovery, B, 0] }
hooks:
  pass: [./print-label]
  fail: [./tell-mes, --rework]
