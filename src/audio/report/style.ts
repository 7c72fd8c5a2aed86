/** The report's style sheet. */

export const STYLE = `
:root { color-scheme: light dark; --ink: #1c2330; --faint: #5d6878; --line: #d9dee6; --paper: #fff;
  --trace: #1f63b8; --good: #17753b; --bad: #bd2222; }
@media (prefers-color-scheme: dark) { :root { --ink: #e4e8ef; --faint: #9aa5b5; --line: #343c4a; --paper: #151a22;
  --trace: #6fb0ff; --good: #54c97f; --bad: #ff7b72; } }
body { max-width: 72rem; margin: 0 auto; padding: 1.5rem; font: 15px/1.45 system-ui, sans-serif;
  color: var(--ink); background: var(--paper); overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; margin: 0; }
h2 { font-size: 1.1rem; margin: 1.8rem 0 .5rem; }
h3 { font-size: 1rem; margin: 1.2rem 0 .2rem; }
p { margin: .3rem 0; }
pre { margin: .3rem 0; white-space: pre-wrap; }
.verdict { padding: .1rem .6rem; margin-right: .4rem; border-radius: .3rem; color: var(--paper); }
.pass { background: var(--good); }
.fail { background: var(--bad); }
.faint, figcaption { color: var(--faint); }
.bad { color: var(--bad); font-weight: 600; }
.fault { border-left: .25rem solid var(--bad); padding: .1rem .8rem; margin: .6rem 0; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap; }
th, td { padding: .25rem .45rem; text-align: right; border-bottom: 1px solid var(--line); }
@media (max-width: 1000px) { /* Too narrow for a column of each figure: each gets a row. */
  .figures tbody { display: flex; flex-wrap: wrap; row-gap: 1rem; }
  .figures tr { display: grid; grid-auto-rows: 2em; }
}
.matrix td { background: color-mix(in srgb, var(--trace) var(--heat), transparent); border: 1px solid var(--line); }
.matrix .wired { font-weight: 700; outline: 2px solid var(--ink); outline-offset: -3px; }
.plots { display: flex; flex-wrap: wrap; gap: .5rem; break-inside: avoid; }
figure { margin: 0; }
figcaption { font-size: .8rem; }
svg { width: 100%; display: block; }
svg text { font-size: 11px; fill: var(--faint); }
.grid { stroke: var(--line); }
.trace { fill: none; stroke: var(--trace); stroke-linejoin: round; }
.area { fill: var(--trace); stroke: var(--trace); stroke-linejoin: round; }
`;
