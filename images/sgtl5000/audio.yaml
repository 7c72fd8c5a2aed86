# A stereo board with an SGTL5000. Plug the headphone output into the line input.
# The control names are those of Linux's sound/soc/codecs/sgtl5000.c; older kernels lack the two mute switches.
# The gain depends on the analog supply: measure good units with `flashline audio limits`.
version: 1
name: sgtl5000-audio
shell:
  serial: ${CONSOLE:-/dev/ttyUSB0}
audio:
  card: ${CARD:-sgtl5000audio} # each board's device tree names the card: see /proc/asound/cards
  rate: 48000
  format: S16_LE
  playback: { device: 0, channels: 2 }
  capture: { device: 0, channels: 2 }
  starts: 3 # an SSI can start with left and right swapped
  preset: sgtl5000
  mixer:
    PCM Playback Volume: 192 # raw; this is 0 dB
    Headphone Mux: DAC
    Headphone Playback Volume: 0dB
    Headphone Playback Switch: on
    Capture Mux: LINE_IN
    Capture Volume: 0 # raw; this is 0 dB
    Capture Attenuate Switch (-6dB): off
    Capture Switch: on
