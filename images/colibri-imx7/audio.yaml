# A Colibri i.MX7 with a PCM3168A on an eight-slot TDM bus, of which four slots are used each way.
# Wire outputs 1 to 4 to inputs 1 to 4. The control names are those of Linux's sound/soc/codecs/pcm3168a.c.
# The gain depends on the carrier's op-amps: measure good units with `flashline audio limits`.
version: 1
name: colibri-imx7-audio
shell:
  serial: ${CONSOLE:-/dev/ttyUSB0}
audio:
  card: ${CARD:-imx7pcm3168}
  rate: 48000
  format: [S32_LE, S24_LE] # later kernels have dropped S32_LE from this driver
  playback: { device: 0, channels: 4 }
  capture: { device: 1, channels: 4 }
  starts: 3 # an SAI can start on the wrong slot
  preset: pcm3168a
  mixer:
    Master Playback Volume: 0dB
    DAC1 Playback Volume: 0dB
    DAC2 Playback Volume: 0dB
    DAC1 Invert Switch: off
    DAC2 Invert Switch: off
    DAC De-Emphasis: Disabled
    Master Capture Volume: 0dB
    ADC1 Capture Volume: 0dB
    ADC2 Capture Volume: 0dB
    ADC1 Mute Switch: off
    ADC2 Mute Switch: off
    ADC1 Invert Switch: off
    ADC2 Invert Switch: off
    ADC1 High-Pass Filter Switch: on
    ADC2 High-Pass Filter Switch: on
