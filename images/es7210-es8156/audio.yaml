# Two ES7210s capture eight channels and an ES8156 plays two, as on the RDK X3's audio board. The board itself feeds
# the outputs back to two inputs as an echo reference, so no plug is needed. The other inputs are not judged.
# Neither driver is in mainline Linux, and vendors' copies differ: compare the names with `amixer controls`.
# The gain depends on the reference's divider: measure good units with `flashline audio limits`.
version: 1
name: es7210-es8156-audio
shell:
  serial: ${CONSOLE:-/dev/ttyUSB0}
audio:
  modules: [es7210, es8156, hobot-i2s-dma, hobot-cpudai, hobot-snd-7210 snd_card=5]
  card: ${CARD:-hobotsnd5}
  rate: 48000
  format: S16_LE
  playback: { device: 1, channels: 2 }
  capture: { device: 0, channels: 8 }
  loopback:
    - { out: 1, in: 7 }
    - { out: 2, in: 8 }
  periodFrames: 512
  bufferFrames: 2048
  alignBytes: 64 # the DMA moves 64 bytes at a time
  preset: es7210-es8156
  mixer:
    DAC Playback Volume: 191 # raw; this is 0 dB, whatever the driver's scale says
    PGA7_setting: 0dB
    PGA8_setting: 0dB
