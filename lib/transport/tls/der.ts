// Just enough of DER (X.690) to find the certificates in a file. Node has no reader of PKCS#7.

interface Element {
  tag: number;
  whole: Buffer;
  contents: Buffer;
}

const INTEGER = 0x02;
const OBJECT_IDENTIFIER = 0x06;
const SEQUENCE = 0x30;
const FIRST_OPTIONAL = 0xa0;

/** What may be certificates: those of a PKCS#7 bundle (RFC 2315 §9.1), or else each of the values in a row. */
export function certificatesInDer(der: Buffer): Buffer[] {
  return elementsOf(der).flatMap((element) => {
    const [type, content] = childrenOf(element);
    if (type?.tag !== OBJECT_IDENTIFIER) return element.tag === SEQUENCE ? [element.whole] : [];
    const certificates = childrenOf(childrenOf(content)[0]).find(({ tag }) => tag === FIRST_OPTIONAL);
    return childrenOf(certificates).map(({ whole }) => whole);
  });
}

/** A PKCS#12 bundle opens with its version, 3 (RFC 7292 §4). */
export function isPfx(der: Buffer): boolean {
  const [version] = childrenOf(elementsOf(der)[0]);
  return version?.tag === INTEGER && version.contents.toString('hex') === '03';
}

/** A private key opens with its version, 0 or 1, or if it is encrypted has just an algorithm and bytes (RFC 5958). */
export function isPrivateKey(der: Buffer): boolean {
  const [first, second, third] = childrenOf(elementsOf(der)[0]);
  if (first?.tag === INTEGER) return first.contents.length === 1 && first.contents[0]! <= 1;
  return first?.tag === SEQUENCE && second?.tag === 0x04 && !third;
}

function childrenOf(element: Element | undefined): Element[] {
  return element ? elementsOf(element.contents) : [];
}

/** An element that is cut short, or whose length is BER's indefinite one, runs to the end. */
function elementsOf(der: Buffer): Element[] {
  const elements: Element[] = [];
  for (let at = 0; at + 2 <= der.length && der[at] !== 0;) {
    const first = der[at + 1]!;
    const start = at + 2 + (first < 0x80 ? 0 : first - 0x80);
    const digits = first < 0x80 ? [first] : [...der.subarray(at + 2, start)];
    const end = first === 0x80 ? der.length : start + digits.reduce((length, digit) => length * 256 + digit, 0);
    elements.push({ tag: der[at]!, whole: der.subarray(at, end), contents: der.subarray(start, end) });
    at = end;
  }
  return elements;
}
