import { dirname } from 'node:path'
import { parseLines } from 'dot-properties'
import { readSmallFile, whyUnreadable } from '../../common/files.ts'
import { decodeJavaText } from '../../common/text.ts'
import { canonical, isLogin } from './names.ts'
import { type Origin, type Setting, SettingError, type Settings } from './setting.ts'

/** One source of properties. Later layers override earlier ones. */
export type Layer =
  | { kind: 'file'; file: string; origin: Origin }
  | { kind: 'values'; values: [key: string, setting: Setting][]; adds?: 'SSL' | 'SASL' }
  /** Voids the `sasl.` settings before it. */
  | { kind: 'newLogin' }

export const MAX_PROPERTIES = 500
export const tooMany = (origin: Origin) => new SettingError(origin, `has more than ${MAX_PROPERTIES} properties.`)

/** A layer that sets one of these keys voids the listed keys of earlier layers, which are other ways to say the same. */
const RIVALS: Record<string, string[]> = {
  'ssl.truststore.location': ['ssl.truststore.certificates'],
  'ssl.truststore.certificates': ['ssl.truststore.location'],
  'ssl.keystore.location': ['ssl.keystore.certificate.chain', 'ssl.keystore.key', 'ssl.key.location'],
  'ssl.keystore.certificate.chain': ['ssl.keystore.location'],
  'ssl.keystore.key': ['ssl.key.location'],
  'ssl.key.location': ['ssl.keystore.key'],
  'sasl.jaas.config': [
    'sasl.username',
    'sasl.password',
    'sasl.oauthbearer.client.id',
    'sasl.oauthbearer.client.secret',
    'sasl.kerberos.principal',
    'sasl.kerberos.keytab',
  ],
}

export interface Merged {
  settings: Settings
  /** What `tls` and `sasl` fields have asked for since `security.protocol` was last set. */
  adds: Set<'SSL' | 'SASL'>
}

export function mergeLayers(layers: readonly Layer[]): Merged {
  const settings = new Map<string, Setting>()
  const adds = new Set<'SSL' | 'SASL'>()
  for (const [number, layer] of layers.entries()) {
    if (layer.kind === 'newLogin') {
      for (const key of settings.keys()) if (isLogin(key)) settings.delete(key)
      continue
    }
    const own = layer.kind === 'file' ? readProperties(layer.file, layer.origin) : byCanonicalName(layer.values)
    for (const key of own.keys())
      for (const rival of Object.hasOwn(RIVALS, key) ? RIVALS[key]! : []) settings.delete(rival)
    for (const [key, setting] of own) settings.set(key, { ...setting, layer: number })
    if (own.has('security.protocol')) adds.clear()
    if (layer.kind === 'values' && layer.adds) adds.add(layer.adds)
  }
  return { settings, adds }
}

/** Java's format. As there, the last line for a key counts. */
export function parseProperties(bytes: Buffer, label: string): [key: string, value: string][] {
  // A space after the backslash is invisible, and would cut a JAAS line in two.
  const text = decodeJavaText(bytes, label).replace(/(?<!\\)\\[ \t]+$/gm, '\\')
  return parseLines(text).flatMap((line) => (Array.isArray(line) ? [[line[0]!, (line[1] ?? '').trim()]] : []))
}

function readProperties(file: string, origin: Origin): Map<string, Setting> {
  let bytes: Buffer
  try {
    bytes = readSmallFile(file)
  } catch (error) {
    throw new SettingError(origin, `cannot be read: ${whyUnreadable(error)}. Check its name and its key.`)
  }
  const lines = parseProperties(bytes, origin.label)
  if (lines.length > MAX_PROPERTIES) throw tooMany(origin)
  return new Map(
    lines.map(([key, value]) => [
      canonical(key),
      { path: origin.path, label: `${key} in ${origin.label}`, keyInFile: key, folder: dirname(file), value },
    ]),
  )
}

function byCanonicalName(values: [string, Setting][]): Map<string, Setting> {
  const settings = new Map<string, Setting>()
  for (const [key, setting] of values) {
    const twin = settings.get(canonical(key))
    if (twin && twin.value !== setting.value) throw new SettingError(setting, `disagrees with ${twin.label}. Keep one.`)
    settings.set(canonical(key), setting)
  }
  return settings
}
