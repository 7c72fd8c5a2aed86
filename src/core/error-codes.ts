/** The codes that errors have. They are public, so none is ever renamed or reused. docs/errors.md explains each. */

/** What the audio test can find wrong with a board. The last three mean that there was no usable capture. */
// biome-ignore format: a list of words
export type AudioFaultCode =
  | 'unsettled' | 'pumping' | 'oscillation' | 'buzz' | 'skew' | 'digital-loop' | 'leakage' | 'bypass'
  | 'silent' | 'swapped' | 'inverted' | 'level' | 'clipping' | 'distortion' | 'noise' | 'hum' | 'dc-offset'
  | 'crosstalk' | 'clock' | 'dropout' | 'response' | 'bit-shift' | 'no-card' | 'no-clock' | 'xrun';

// biome-ignore format: a list of words
export type ErrorCode =
  | 'audio-busy' | 'audio-mixer' | 'audio-no-device' | 'audio-refused' | 'audio-setup' | 'audio-stream'
  | 'autoboot-not-stopped' | 'bmap-invalid' | 'bmap-stale' | 'board-changed' | 'board-hung' | 'board-lost'
  | 'board-wrong-chip' | 'boot-mode-strapped' | 'boot-offset' | 'boot-stopped' | 'boot-unavailable'
  | 'boots-into-fastboot' | 'cache-damaged' | 'cache-full' | 'cache-unusable' | 'capture-invalid' | 'capture-mismatch'
  | 'check-unreliable' | 'chip-unconfirmed' | 'command-too-long' | 'consent-needed' | 'emulator-failed'
  | 'emulator-option' | 'environment-invalid' | 'fastboot-not-built' | 'fastboot-not-started' | 'fastboot-protocol'
  | 'fastboot-refused' | 'file-exists' | 'file-missing' | 'file-too-large' | 'file-unreadable' | 'file-unwritable'
  | 'filesystem-unusable'
  | 'fixture-command' | 'fuse-conflict' | 'fuse-failed' | 'hab-refused' | 'identity-conflict' | 'identity-exhausted'
  | 'identity-list' | 'image-changed' | 'image-damaged' | 'image-empty' | 'image-lfs-pointer' | 'image-limit'
  | 'image-too-large' | 'image-unsupported' | 'image-wrong-file' | 'init-folder' | 'init-nothing-found'
  | 'internal-error' | 'interrupted' | 'keep-changed' | 'keep-overlap' | 'listen-failed' | 'loader-command-failed'
  | 'loader-damaged' | 'loader-incomplete' | 'loader-invalid' | 'loader-needed' | 'loader-wrong-chip'
  | 'loader-wrong-ram' | 'no-board' | 'no-fastboot' | 'not-u-boot' | 'nothing-to-do' | 'operator-timeout'
  | 'partition-layout' | 'partition-table-damaged' | 'partition-unknown' | 'port-busy' | 'read-failed'
  | 'recipe-invalid' | 'record-lost' | 'record-not-found' | 'records-invalid' | 'records-location' | 'records-needed'
  | 'records-too-new' | 'records-unavailable' | 'rom-protocol' | 'rom-returned' | 'scan-invalid' | 'scan-needed'
  | 'script-failed' | 'script-invalid' | 'script-unfinished' | 'selection-unknown' | 'several-boards'
  | 'shell-ambiguous' | 'shell-argument' | 'shell-login' | 'shell-lost' | 'shell-no-answer' | 'shell-timeout'
  | 'shell-transfer' | 'shell-unavailable' | 'shell-unusable' | 'soc-unknown' | 'spl-missing' | 'spl-refused'
  | 'stale-boot-partition' | 'station-invalid' | 'storage-ambiguous' | 'storage-missing' | 'storage-too-small'
  | 'storage-wraps' | 'target-unsafe' | 'text-encoding' | 'uart-timeout' | 'uart-unavailable' | 'uboot-unsuitable'
  | 'udp-no-answer' | 'unit-not-good'
  | 'unit-value-unsafe' | 'usage' | 'usb-access' | 'usb-busy' | 'usb-disconnected' | 'usb-driver'
  | 'usb-io' | 'usb-memory' | 'usb-no-node' | 'usb-overflow' | 'usb-stall' | 'usb-timeout' | 'usb-unauthorised'
  | 'usb-unavailable' | 'uuu-unsupported' | 'variable-unset' | 'verify-mismatch' | 'verify-unavailable'
  | 'write-failed' | 'writes-overlap' | 'wrong-shell' | 'zip-ambiguous'
  | 'key-invalid' | 'release-invalid' | 'release-secret' | 'release-untrusted'
  | 'hash-mismatch'
  | 'step-error' | 'step-failed' | 'step-uncertain'
  // The station's HTTP API.
  | 'request-foreign' | 'request-invalid' | 'route-unknown' | 'slot-not-ready' | 'slot-unknown' | 'token-needed'
  | 'too-many-clients'
  // Ends the run of a board that a station turns away, and is never shown.
  | 'not-admitted'
  | AudioFaultCode;
