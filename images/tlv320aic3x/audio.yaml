# A stereo board with a TLV320AIC3x. Plug the line output into LINE1.
# The control names are those of Linux's sound/soc/codecs/tlv320aic3x.c.
# The gain depends on whether the board is single-ended: measure good units with `flashline audio limits`.
version: 1
name: tlv320aic3x-audio
shell:
  serial: ${CONSOLE:-/dev/ttyUSB0}
audio:
  card: ${CARD:-tlv320aic3x} # each board's device tree names the card: see /proc/asound/cards
  rate: 48000
  format: S16_LE
  playback: { device: 0, channels: 2 }
  capture: { device: 0, channels: 2 }
  starts: 3
  preset: tlv320aic3x
  mixer:
    PCM Playback Volume: 0dB
    Left Line Mixer DACL1 Switch: on
    Right Line Mixer DACR1 Switch: on
    # With the plug in, a bypass would feed the input back to itself.
    Left Line Mixer PGAL Bypass Switch: off
    Right Line Mixer PGAR Bypass Switch: off
    Line DAC Playback Volume: 0dB
    Line Playback Switch: on
    Left PGA Mixer Line1L Switch: on
    Right PGA Mixer Line1R Switch: on
    AGC Switch: off
    PGA Capture Volume: 0dB
    PGA Capture Switch: on
