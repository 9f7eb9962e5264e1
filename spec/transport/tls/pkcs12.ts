// Node reads PKCS#12 (RFC 7292) but cannot write it.
import { createHash, createHmac, createPrivateKey, X509Certificate } from 'node:crypto';

function der(tag, ...parts) {
  const body = Buffer.concat(parts);
  const length = body.length < 128 ? [body.length] : [0x82, body.length >> 8, body.length & 0xff];
  return Buffer.concat([Buffer.from([tag, ...length]), body]);
}

const sequence = (...parts) => der(0x30, ...parts);
const octets = (bytes) => der(0x04, bytes);
const oid = (hex) => der(0x06, Buffer.from(hex, 'hex'));
const typed = (pkcs, content) => sequence(oid(`2a864886f70d01${pkcs}`), der(0xa0, content));
const data = (bytes) => typed('0701', octets(bytes));

export function pfxOf({ cert, key }, passphrase) {
  const keyBag = typed('0c0a0101', createPrivateKey(key).export({ type: 'pkcs8', format: 'der' }));
  const certBag = typed('0c0a0103', typed('091601', octets(new X509Certificate(cert).raw)));
  const contents = sequence(data(sequence(keyBag, certBag)));

  // One round of the key derivation of appendix B.
  const salt = Buffer.alloc(64, 1);
  const password = Buffer.alloc(64, Buffer.from(`${passphrase}\0`, 'utf16le').swap16());
  const macKey = createHash('sha256').update(Buffer.alloc(64, 3)).update(salt).update(password).digest();
  const mac = createHmac('sha256', macKey).update(contents).digest();
  const macData = sequence(sequence(sequence(oid('608648016503040201')), octets(mac)), octets(salt));
  return sequence(der(0x02, Buffer.from([3])), data(contents), macData);
}
