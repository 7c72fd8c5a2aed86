/** What the repair bench should look at, for each cause that the analysis can tell apart. */

export const HINTS = {
  open: 'Check the loopback plug, then the coupling capacitors and mixer switches of this input and of its output.',
  zeros: 'Exact zeros mean a digital mute or a dead data line. Check the mixer, then the data pin from the codec.',
  swapped:
    "Check the plug's wiring against `loopback`. If it comes and goes between starts, the SSI or SAI starts on the wrong slot.",
  inverted: 'Check for a reversed differential pair. If the design inverts, set limits.polarity.',
  level: 'Check the mixer gains, then the series resistors and the solder joints of this input and of its output.',
  levelOneBit:
    'That is about one bit: check that both ends agree on I2S or left-justified, and for an open leg of a differential pair.',
  clipping: "Check the mixer gains, the gain resistors and the codec's analog supply, or lower toneDbfs.",
  distortion:
    "Check the codec's analog supply and reference capacitor, the load on the output, and the protection diodes.",
  noise: "Check the codec's supply decoupling and reference capacitor, the ground, and that automatic gain is off.",
  hum: "Check for an open ground in the jack or the plug, and for a ground loop through the fixture's supply or USB.",
  dc: "Check for a shorted or missing coupling capacitor, and that the ADC's high-pass filter is on.",
  crosstalk: 'Check for a solder bridge between the two channels, an open ground return, and a mono or bypass switch.',
  clock: "Check the codec's master clock and PLL, and the clock rates in the device tree.",
  dropout:
    'Look for xruns in dmesg and try a larger bufferFrames. Then check the bit clock, and the plug for a loose contact.',
  cutShort: 'Start the recording before the stimulus and stop it afterwards. If it was, look for xruns in dmesg.',
  lowResponse:
    'Check the value and the solder joints of the coupling capacitors, and any high-pass filter in the mixer.',
  highResponse: 'Check the values in the anti-alias and output filters, and that de-emphasis and equalisers are off.',
  bitShift: 'Check that both ends agree on I2S, left-justified or DSP format, and on the polarity of the bit clock.',
  wordSize: 'Check that the driver and the codec agree on the word size: S24_LE keeps its bits in the low three bytes.',
  notExact:
    'Check for a volume control, dither or rate converter in the path, and set bitExact to the bits that it carries.',
  grossDistortion: "Check the codec's analog supply under load, and for a shorted coupling capacitor or a lost bias.",
  stuckSign: 'Check that both ends agree on the slot and its first bit, and that no other device drives the data line.',
  garbled:
    'The first start was clean. Check that the driver resets its FIFO and DMA, and that the PLL locks, on every start.',
  unsettled:
    "Check the codec's reference capacitor and the amplifier's enable pin. If the design is this slow, raise startupMs.",
  pumping: 'Check that automatic gain, the limiter and noise gates are off, then the supply and the plug.',
  oscillation: "Check the amplifier's feedback capacitor, its output filter and its decoupling, and the load's cable.",
  buzz: 'Check the speaker for a rubbing coil or dirt, and for a wire that touches its cone.',
  rattle: 'Check for a loose screw, wire, grille or gasket near the speaker, and for dirt in it.',
  skew: "Check the driver's handling of several data lines or DMA channels. If the paths differ by design, set limits.skewMs.",
  digitalLoop:
    "The signal does not pass the converters. Check that the codec's and the SAI's loopback switches are off.",
  leakage:
    'Check the speaker, its wires and its connector. If the fixture has a cable on purpose, set limits.medium to any.',
  noFrames: 'Check the bit and frame clocks, and that the recording really ran.',
} as const;
