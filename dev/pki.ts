import { mkdtempSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { outputOf } from './servers/process.ts'

const KEYS = { ec: ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256'], rsa: ['-newkey', 'rsa:2048'] }
const DAY_MS = 86_400_000
const CONFIG = `[ca]
default_ca = own
[own]
database = index
new_certs_dir = .
rand_serial = yes
default_md = sha256
policy = any
copy_extensions = copy
[any]
commonName = supplied
`

const asTime = (ms: number) => new Date(ms).toISOString().replace(/[-:T]|\.\d+/g, '')

export interface IssueOptions {
  issuer?: { certFile: string; keyFile: string }
  isAuthority?: boolean
  /** The subject's alternative names as openssl takes them, such as `IP:127.0.0.1`. */
  names?: string
  kind?: keyof typeof KEYS
  /** Milliseconds since 1970. */
  endsAt?: number
}

/** Makes certificates with openssl, under `root`. Without an `issuer`, one signs itself. */
export async function issue(
  root: string,
  name: string,
  { issuer, isAuthority = !issuer, names, kind = 'ec', endsAt = Date.now() + 30 * DAY_MS }: IssueOptions = {},
) {
  const folder = mkdtempSync(join(root, `${name}-`))
  const openssl = (...args: string[]) => outputOf('openssl', args, { cwd: folder })
  writeFileSync(join(folder, 'config'), CONFIG)
  writeFileSync(join(folder, 'index'), '')
  const extensions = [`basicConstraints=critical,CA:${isAuthority}`, ...(names ? [`subjectAltName=${names}`] : [])]
  await openssl(
    'req',
    ...KEYS[kind],
    '-nodes',
    '-subj',
    `/CN=${name}`,
    '-keyout',
    'key',
    '-out',
    'request',
    ...extensions.flatMap((each) => ['-addext', each]),
  )
  const signer = issuer ? ['-cert', issuer.certFile, '-keyfile', issuer.keyFile] : ['-selfsign', '-keyfile', 'key']
  const dates = ['-startdate', asTime(Date.now() - 2 * DAY_MS), '-enddate', asTime(endsAt)]
  await openssl('ca', '-batch', '-notext', '-config', 'config', '-in', 'request', '-out', 'cert', ...signer, ...dates)
  const [certFile, keyFile] = [join(folder, 'cert'), join(folder, 'key')]
  const [cert, key] = [readFileSync(certFile, 'utf8'), readFileSync(keyFile, 'utf8')]
  return {
    folder,
    cert,
    key,
    certFile,
    keyFile,
    /** The bytes of what an openssl command writes. It finds the files `cert` and `key`. */
    async convert(command: string) {
      await openssl(...command.split(' '), '-out', 'converted')
      return readFileSync(join(folder, 'converted'))
    },
    /** Runs keytool there, and returns the bytes of `file`. */
    async keytool(file: string, command: string) {
      await outputOf('keytool', ['-J-XX:TieredStopAtLevel=1', '-noprompt', ...command.split(' ')], { cwd: folder })
      return readFileSync(join(folder, file))
    },
  }
}

export function secretOf(name: string, files: Record<string, string | Uint8Array>, kind = 'Secret') {
  const data = Object.fromEntries(
    Object.entries(files).map(([key, content]) => [key, Buffer.from(content).toString('base64')]),
  )
  return { apiVersion: 'v1', kind, metadata: { name }, [kind === 'Secret' ? 'data' : 'binaryData']: data }
}
