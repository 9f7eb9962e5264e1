import { isOwn, labelOf } from '../clients/index.mjs';
import { figure } from './markdown.mjs';

const MARGIN = 24;
const HEADER = 76;
const PANEL = { width: 440, label: 136, bar: 240, title: 16, row: 22, gap: 34 };

const escapeXml = (text) => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
const text = (x, y, content, attributes = '') => `<text x="${x}" y="${y}" ${attributes}>${escapeXml(content)}</text>`;

const colourOf = (client) => (client === 'socket' ? '#0a3069' : isOwn(client) ? '#0969da' : '#afb8c1');
const heightOf = ({ rates }) => PANEL.title + rates.length * PANEL.row + PANEL.gap;

function drawPanel({ title, rates }, left, top) {
  const fastest = Math.max(...rates.map(({ rate }) => rate));
  const bars = rates
    .toSorted((a, b) => b.rate - a.rate)
    .flatMap(({ client, rate }, index) => {
      const weight = isOwn(client) ? 'font-weight="700"' : '';
      const x = left + PANEL.label;
      const y = top + PANEL.title + index * PANEL.row;
      const width = Math.max(1, Math.round((rate / fastest) * PANEL.bar));
      return [
        text(x - 8, y + 12, labelOf(client), `text-anchor="end" ${weight}`),
        `<rect x="${x}" y="${y}" width="${width}" height="15" rx="2" fill="${colourOf(client)}"/>`,
        text(x + width + 6, y + 12, figure(rate), weight),
      ];
    });
  return [text(left, top + 4, title, 'font-size="14" font-weight="700"'), ...bars];
}

/** One panel a scenario, each on its own scale. It brings a background, since an image cannot see the page's theme. */
export function chart(reports, caption) {
  const panels = reports
    .map(({ title, rates = [] }) => ({ title, rates: rates.filter(({ client }) => client !== 'baseline') }))
    .filter(({ rates }) => rates.length > 0);
  const width = 2 * (MARGIN + PANEL.width);
  const drawn = [];
  let height = HEADER;
  for (let first = 0; first < panels.length; first += 2) {
    const pair = panels.slice(first, first + 2);
    drawn.push(...pair.flatMap((panel, column) => drawPanel(panel, MARGIN + column * PANEL.width, height + 12)));
    height += Math.max(...pair.map(heightOf));
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}"`,
    `  role="img" font-family="system-ui, Helvetica, Arial, sans-serif" font-size="12" fill="#1f2328">`,
    '<title>Requests per second, by client and scenario</title>',
    `<rect x="0.5" y="0.5" width="${width - 1}" height="${height - 1}" rx="8" fill="#fff" stroke="#d0d7de"/>`,
    text(MARGIN, 34, 'Requests per second (more is better)', 'font-size="18" font-weight="700"'),
    text(MARGIN, 54, caption, 'fill="#59636e"'),
    ...drawn,
    '</svg>\n',
  ].join('\n');
}
