import { existsSync } from 'node:fs'
import { basename, join, resolve } from 'node:path'
import { filesIn, readSmallFile, whyUnreadable } from '../../common/files.ts'
import { decodeJavaText } from '../../common/text.ts'
import { parseProperties } from './layers.ts'
import { type Origin, type Setting, SettingError } from './setting.ts'

/** Where a job's Secrets and ConfigMaps are in a pod. */
export const POD_MOUNTS = '/var/run/millrace'

export interface Surroundings {
  /** Undefined where it is not known yet. */
  namespace: string | undefined
  /** The folder of mounted Secrets and ConfigMaps. Undefined where only the manifest is at hand. */
  mounts: string | undefined
  /** What relative paths start from. */
  directory: string
}

export interface ObjectKey {
  kind: 'Secret' | 'ConfigMap'
  name: string
  /** Default: the whole object. */
  key?: string
}

/** Kafka's config providers, and Strimzi's. Anything else in braces is plain text. */
const REFERENCE = /\$\{(env|file|dir|secrets|configmaps):([^{}]*)\}/g
const OBJECT_KEY = /^(?:([a-z0-9-]+)\/)?([a-z0-9][a-z0-9.-]*):((?!\.\.)[\w.*-]+)$/

export const hasReference = (value: string) => value.search(REFERENCE) >= 0
export const isReference = (value: string) => value.match(REFERENCE)?.[0] === value
export const withoutReferences = (value: string) => value.replace(REFERENCE, '')

export function mountPath(mounts: string, { kind, name, key = '' }: ObjectKey): string {
  return join(mounts, `${kind.toLowerCase()}s`, name, key)
}

/** The Secrets and ConfigMaps that a value refers to. Throws for one in another namespace. */
export function objectsIn({ value, ...origin }: Setting, namespace: string | undefined): ObjectKey[] {
  return Array.from(value.matchAll(REFERENCE)).flatMap(([, provider, body = '']) =>
    provider === 'secrets' || provider === 'configmaps' ? objectOf(provider, body, origin, namespace) : [],
  )
}

function objectOf(provider: string, body: string, origin: Origin, ownNamespace: string | undefined): ObjectKey {
  const [, namespace = ownNamespace, name, key] = OBJECT_KEY.exec(body) ?? []
  const kind = provider === 'secrets' ? 'Secret' : 'ConfigMap'
  if (name === undefined) throw new SettingError(origin, `has a reference that is not \${${provider}:name:key}`)
  if (namespace === (ownNamespace ?? namespace)) return { kind, name, key }
  const advice = `A job can use only those of its own, ${ownNamespace}: copy it there.`
  throw new SettingError(origin, `refers to a ${kind} in the namespace ${namespace}. ${advice}`)
}

/** Puts values in the place of references. What it puts there is not searched again. */
export class Resolver {
  /** The settings whose value ended in a line break, as one made with `echo` does. */
  readonly trimmed = new Set<string>()
  readonly #surroundings: Surroundings

  constructor(surroundings: Surroundings) {
    this.#surroundings = surroundings
  }

  text(setting: Setting): string {
    return setting.value.replace(REFERENCE, (reference, provider: string, body: string) => {
      if (this.#surroundings.mounts === undefined) return reference
      const text = this.#lookUp(provider, body, setting)
      if (text.endsWith('\n') && !text.trimEnd().includes('\n')) this.trimmed.add(setting.label)
      return text.replace(/[\r\n]+$/, '')
    })
  }

  /** A file that came in one Secret with its properties is found there, wherever they say that it is. */
  path(setting: Setting): string {
    const path = this.text(setting).trim()
    const written = resolve(this.#surroundings.directory, path)
    const beside = setting.folder && join(setting.folder, basename(path))
    return beside && existsSync(beside) ? beside : written
  }

  #lookUp(provider: string, body: string, setting: Setting): string {
    const { namespace, mounts = '' } = this.#surroundings
    if (provider === 'env') {
      const name = body.replace(/^:/, '')
      if (process.env[name] !== undefined) return process.env[name]
      throw new SettingError(setting, `refers to the variable ${name}, which is not set. Add it to spec.env.`)
    }
    if (provider === 'secrets' || provider === 'configmaps') {
      const { key = '', ...object } = objectOf(provider, body, setting, namespace)
      const advice =
        'The operator cannot see into a Secret: what its properties refer to must be named in the manifest too.'
      const what = `the key "${key}" of the ${object.kind} "${object.name}"`
      return reading(setting, what, setting.folder ? advice : '', () => readKeys(mountPath(mounts, object), key))
    }
    const [path = '', key] = body.split(/:(?=[^:]*$)/)
    const file = this.path({ ...setting, value: provider === 'dir' ? join(path, key ?? '') : path })
    return reading(setting, file, '', () => {
      if (provider === 'dir' || key === undefined) return decodeJavaText(readSmallFile(file), file)
      const value = new Map(parseProperties(readSmallFile(file), file)).get(key)
      if (value === undefined) throw new Error(`it has no property "${key}"`)
      return value
    })
  }
}

function reading(setting: Setting, what: string, advice: string, read: () => string): string {
  try {
    return read()
  } catch (error) {
    throw new SettingError(
      setting,
      `refers to ${what}, which cannot be read: ${whyUnreadable(error)}. ${advice}`.trim(),
    )
  }
}

/** A key may have a `*`, as in `*.crt`. */
function readKeys(folder: string, key: string): string {
  const pattern = new RegExp(`^${key.replaceAll('.', '\\.').replace(/\*+/g, '.*')}$`)
  const names = key.includes('*') ? filesIn(folder).filter((name) => pattern.test(name)) : [key]
  if (names.length === 0) throw new Error('no key matches')
  return names.map((name) => decodeJavaText(readSmallFile(join(folder, name)), name)).join('\n')
}
