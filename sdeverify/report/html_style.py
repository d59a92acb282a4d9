"""The report's style sheet."""

STYLE = """
:root { color-scheme: light; --ink: #1d2733; --soft: #5b6775; --line: #dde2e8; --tint: #f5f7f9; }
* { box-sizing: border-box; }
body { margin: 0; background: white; color: var(--ink); font: 16px/1.5 system-ui, sans-serif; }
main { max-width: 64rem; margin: 0 auto; padding: 2rem 1.25rem; }
h1, h2 { font-size: 1.6rem; line-height: 1.25; margin: 0 0 .5rem; }
h1, h2, p, li { overflow-wrap: anywhere; }
h3 { font-size: 1.05rem; margin: 1.75rem 0 .5rem; }
a { color: #175ca4; }
.batch section { border-top: 1px solid var(--line); margin-top: 2.5rem; padding-top: 2rem; }
.soft, figcaption, footer { color: var(--soft); font-size: .9rem; }
footer { border-top: 1px solid var(--line); margin-top: 2.5rem; padding-top: 1rem; }
.safe { --tone: #17753f; } .bounded { --tone: #175ca4; } .unknown { --tone: #946200; }
.unsafe, .rejected { --tone: #b92424; } .error { --tone: #7b2fb5; }
.badge { background: var(--tone); color: white; border-radius: 1em; padding: .15em .75em;
  font-size: .85rem; font-weight: 600; vertical-align: middle; white-space: nowrap; }
.claim { border-left: 4px solid var(--tone); background: var(--tint); padding: .75rem 1rem;
  font-size: 1.1rem; }
pre { background: var(--tint); padding: .75rem 1rem; margin: .5rem 0; font-size: .85rem;
  white-space: pre-wrap; overflow-wrap: anywhere; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-size: .92rem; font-variant-numeric: tabular-nums; }
th, td { text-align: left; padding: .35rem 1rem .35rem 0; border-bottom: 1px solid var(--line); }
th { color: var(--soft); font-weight: 600; white-space: nowrap; }
td a { overflow-wrap: anywhere; display: inline-block; min-width: 8rem; }
.figures { display: flex; flex-wrap: wrap; gap: 1rem; margin-bottom: 1rem; }
figure { flex: 1 1 26rem; max-width: 44rem; margin: 0 auto; }
img { width: 100%; height: auto; }
.scale { position: relative; height: .9rem; margin: 2rem 1.5rem; background: var(--line); font-size: .8rem; }
.scale > * { position: absolute; white-space: nowrap; }
.range { height: 100%; min-width: 4px; background: var(--tone); }
.tick { top: 1.1rem; transform: translateX(-50%); color: var(--soft); }
.limit { bottom: -.2rem; height: 2.4rem; border-left: 2px solid var(--ink); padding: 0 .3rem; }
.limit.late { transform: translateX(-100%); border-left: 0; border-right: 2px solid var(--ink); }
@media screen and (max-width: 40rem) {
  h1, h2 { font-size: 1.3rem; }
  thead { display: none; }
  table, tbody { display: block; }
  tr { display: flex; flex-wrap: wrap; gap: .25rem 1rem; padding: .6rem 0;
    border-bottom: 1px solid var(--line); }
  td { padding: 0; border: 0; overflow-wrap: anywhere; }
  td:first-child { flex-basis: 100%; font-weight: 600; }
  td + td::before { content: attr(data-label); display: block; color: var(--soft); font-size: .75rem; } }
@media print { section { break-after: page; } figure { break-inside: avoid; }
  * { print-color-adjust: exact; } }
"""
