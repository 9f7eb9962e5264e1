import { figure } from './markdown.mjs';

const MARGIN = 24;
const HEADER = 76;
const PANEL = { width: 420, label: 100, bar: 250, title: 16, row: 22, gap: 34 };

const escapeXml = (text) => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
const text = (x, y, content, attributes = '') => `<text x="${x}" y="${y}" ${attributes}>${escapeXml(content)}</text>`;

function drawPanel({ title, rates }, left, top, fastest) {
  const bars = rates
    .toSorted((a, b) => b.rate - a.rate)
    .flatMap(({ label, rate }, index) => {
      const own = label === 'grequests';
      const weight = own ? 'font-weight="700"' : '';
      const x = left + PANEL.label;
      const y = top + PANEL.title + index * PANEL.row;
      const width = Math.max(1, Math.round((rate / fastest) * PANEL.bar));
      return [
        text(x - 8, y + 12, label, `text-anchor="end" ${weight}`),
        `<rect x="${x}" y="${y}" width="${width}" height="15" rx="2" fill="${own ? '#0969da' : '#afb8c1'}"/>`,
        text(x + width + 6, y + 12, figure(rate), weight),
      ];
    });
  return [text(left, top + 4, title, 'font-size="14" font-weight="700"'), ...bars];
}

/** One panel a scenario, all on one scale. It brings its own background, since an image cannot see the page's theme. */
export function chart(panels, caption) {
  const fastest = Math.max(...panels.flatMap(({ rates }) => rates.map(({ rate }) => rate)));
  const panelHeight = PANEL.title + Math.max(0, ...panels.map(({ rates }) => rates.length)) * PANEL.row + PANEL.gap;
  const width = 2 * (MARGIN + PANEL.width);
  const height = HEADER + Math.ceil(panels.length / 2) * panelHeight;
  const drawn = panels.flatMap((panel, index) =>
    drawPanel(panel, MARGIN + (index % 2) * PANEL.width, HEADER + 12 + Math.floor(index / 2) * panelHeight, fastest),
  );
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
