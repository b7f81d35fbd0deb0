import { contenders } from './contenders/index.js';
import { count } from './jobs.js';
import { ranked } from './report.js';

const CHARTED = ['select-1000', 'select-all', 'insert', 'upsert'];
const PANEL = 480;
const LABEL = 180;
const LONGEST_BAR = 215;
const LINE = 21;

const STYLE = `
  text { font: 13px system-ui, sans-serif; fill: #1f2328 }
  .title { font-weight: 600; font-size: 14px }
  .ours { fill: #0b6bcb }
  .peer { fill: #9aa4af }
  .floor { fill: none; stroke: #6b7580; stroke-dasharray: 3 2 }`;

const text = (x, y, content, attributes = '') =>
  `<text x="${x}" y="${y}" ${attributes}>${content.replaceAll('&', '&amp;').replaceAll('<', '&lt;')}</text>`;

function panel({ job, rates }, x, y) {
  const bars = ranked(rates);
  const lines = bars.flatMap(([id, { median }], index) => {
    const top = y + 12 + index * LINE;
    const width = Math.round((LONGEST_BAR * median) / bars[0][1].median);
    const kind = id.startsWith('pgstruct') ? 'ours' : id.endsWith('floor') ? 'floor' : 'peer';
    return [
      text(x + LABEL - 8, top + 12, contenders[id].label, 'text-anchor="end"'),
      `<rect class="${kind}" x="${x + LABEL}" y="${top}" width="${width}" height="15"/>`,
      text(x + LABEL + width + 6, top + 12, count(median)),
    ];
  });
  return [text(x, y, job.title, 'class="title"'), ...lines];
}

/** An SVG of the main jobs, two abreast, each on its own scale. */
export function chart(results) {
  const charted = results.filter(({ job }) => CHARTED.includes(job.id));
  const elements = [text(16, 24, 'Rows a second. Longer is faster, and each panel has its own scale.')];
  let y = 56;
  for (let index = 0; index < charted.length; index += 2) {
    const pair = charted.slice(index, index + 2);
    elements.push(...pair.flatMap((result, column) => panel(result, 16 + column * PANEL, y)));
    y += 44 + LINE * Math.max(...pair.map(({ job }) => job.contenders.length));
  }
  const [width, height] = [2 * PANEL + 16, y - 20];
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}">
<title>Rows a second for pgstruct and its peers</title>
<style>${STYLE}
</style>
<rect width="100%" height="100%" fill="#fff"/>
${elements.join('\n')}
</svg>
`;
}
