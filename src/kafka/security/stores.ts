import { createPrivateKey, X509Certificate } from 'node:crypto'
import { decodeJavaText } from '../../common/text.ts'

/** What a file holds, as PEM. */
export interface Contents {
  certificates: string[]
  keys: string[]
}

/** `about` says which password to check; without it, the file itself is at fault. */
export class UnreadableStore extends Error {
  readonly about: 'store' | 'key' | undefined

  constructor(message: string, about?: 'store' | 'key') {
    super(message)
    this.about = about
  }
}

const JKS = 'feedfeed'
const JCEKS = 'cececece'
const DER_SEQUENCE = 0x30
const BLOCK = /-----BEGIN ([A-Z0-9 ]+)-----([^]*?)-----END \1-----/g

/** Tells the format by the content, since names and `ssl.*.type` are often wrong. */
export async function readStore(
  bytes: Buffer,
  password: string | undefined,
  keyPassword: string | undefined,
  wantsKeys: boolean,
): Promise<Contents> {
  const magic = bytes.toString('hex', 0, 4)
  if (magic === JCEKS)
    throw new UnreadableStore('is a JCEKS store. Convert it: keytool -importkeystore -deststoretype PKCS12')
  if (magic === JKS) return readJks(bytes, password, wantsKeys ? (keyPassword ?? password ?? '') : undefined)
  if (bytes[0] === DER_SEQUENCE && !bytes.includes('-----BEGIN'))
    return readDer(bytes) ?? readPkcs12(bytes, password ?? keyPassword)
  return readPem(decodeJavaText(bytes, 'the file'), wantsKeys ? (keyPassword ?? password ?? '') : undefined)
}

/** Keys are passed over without `keyPassword`. Line breaks may have become spaces or `\n` on the way here. */
function readPem(text: string, keyPassword: string | undefined): Contents {
  const contents: Contents = { certificates: [], keys: [] }
  for (const [, label = '', content = ''] of text.replace(/\\r|\\n/g, ' ').matchAll(BLOCK)) {
    const cipher = /DEK-Info:\s*(\S+)/.exec(content)
    const headers = cipher ? `Proc-Type: 4,ENCRYPTED\nDEK-Info: ${cipher[1]}\n\n` : ''
    const body = content.slice(cipher ? cipher.index + cipher[0].length : 0).replace(/\s/g, '')
    const pem = `-----BEGIN ${label}-----\n${headers}${body.replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`
    if (label.endsWith('CERTIFICATE')) contents.certificates.push(checkedCertificate(pem))
    else if (label.endsWith('PRIVATE KEY') && keyPassword !== undefined) contents.keys.push(openKey(pem, keyPassword))
  }
  if (contents.certificates.length + contents.keys.length > 0 || /PRIVATE KEY-----[^]+-----END/.test(text))
    return contents
  if (text.includes('-----BEGIN')) throw new UnreadableStore('has a PEM block that is cut short, or is no certificate')
  const hint = /^\s*(LS0tLS1|MII|\/u3\+7Q)/.test(text) ? '. It looks like base64: decode it once' : ''
  throw new UnreadableStore(text.trim() === '' ? 'is empty' : `is not PEM, JKS or PKCS12${hint}`)
}

function checkedCertificate(certificate: string | Buffer): string {
  try {
    return new X509Certificate(certificate).toString()
  } catch {
    throw new UnreadableStore('has a damaged certificate')
  }
}

function openKey(key: string, passphrase: string): string {
  try {
    return createPrivateKey({ key, passphrase }).export({ type: 'pkcs8', format: 'pem' }).toString()
  } catch {
    throw key.includes('ENCRYPTED')
      ? new UnreadableStore('has an encrypted key', 'key')
      : new UnreadableStore('has a damaged key')
  }
}

function readDer(bytes: Buffer): Contents | undefined {
  try {
    return { certificates: [new X509Certificate(bytes).toString()], keys: [] }
  } catch {
    return undefined
  }
}

async function readJks(
  bytes: Buffer,
  password: string | undefined,
  keyPassword: string | undefined,
): Promise<Contents> {
  const { default: jks } = await import('jks-js')
  const attempt = <Value>(read: () => Value, error: UnreadableStore) => {
    try {
      return read()
    } catch {
      throw error
    }
  }
  // Without a password it is read unchecked, as Java does.
  attempt(() => jks.parseJks(bytes, ''), new UnreadableStore('is a damaged JKS store'))
  const entries = attempt(() => jks.parseJks(bytes, password ?? ''), new UnreadableStore('is a JKS store', 'store'))
  const certificates = entries.flatMap((entry) => ('chain' in entry ? entry.chain : [entry.cert]))
  const sealed = entries.flatMap((entry) =>
    'chain' in entry && keyPassword !== undefined ? [entry.protectedPrivateKey] : [],
  )
  const locked = new UnreadableStore('has an encrypted key', 'key')
  return {
    certificates: certificates.map(({ value }) => checkedCertificate(Buffer.from(value))),
    keys: sealed.map((key) => attempt(() => jks.decrypt(key, keyPassword!), locked)),
  }
}

/** Node's own `pfx` reads neither a store without a key nor cert-manager's default ciphers. */
async function readPkcs12(bytes: Buffer, password = ''): Promise<Contents> {
  const { asn1, pkcs12, pki } = (await import('node-forge')).default
  const derOf = (value: ReturnType<typeof asn1.fromDer>) => Buffer.from(asn1.toDer(value).getBytes(), 'latin1')
  let bags
  try {
    bags = pkcs12
      .pkcs12FromAsn1(asn1.fromDer(bytes.toString('latin1')), password)
      .safeContents.flatMap(({ safeBags }) => safeBags)
  } catch (error) {
    const convert = 'Convert it to PEM: openssl pkcs12 -nodes'
    if (!String(error).includes('MAC could not') && /[^ -~]/.test(password))
      throw new UnreadableStore(`is a PKCS12 store whose password is not ASCII. ${convert}`)
    if (String(error).includes('ShroudedKeyBag'))
      throw new UnreadableStore(
        "is a PKCS12 store whose key has a password of its own. Give the key the store's, or use JKS",
      )
    throw /password|decrypt/i.test(String(error))
      ? new UnreadableStore('is a PKCS12 store', 'store')
      : new UnreadableStore('is damaged, or is not PEM, JKS or PKCS12')
  }
  // The library decodes RSA, and leaves every other kind as it found it.
  const keyOf = (der: Buffer) =>
    createPrivateKey({ key: der, format: 'der', type: 'pkcs8' }).export({ type: 'pkcs8', format: 'pem' })
  return {
    certificates: bags.flatMap((bag) =>
      bag.type === pki.oids.certBag
        ? checkedCertificate(derOf(bag.cert ? pki.certificateToAsn1(bag.cert) : bag.asn1))
        : [],
    ),
    keys: bags.flatMap((bag) =>
      'key' in bag ? (bag.key ? pki.privateKeyToPem(bag.key) : keyOf(derOf(bag.asn1)).toString()) : [],
    ),
  }
}
