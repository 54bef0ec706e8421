import { hashOf } from '../../common/hash.ts'
import type { KubeClient } from '../../kubernetes/client.ts'
import { CONFIG_MAPS, keyOf, type LiveConfigMap, type ObjectName } from '../../kubernetes/resources.ts'
import { blocksOf, paramsOf } from '../../spec/client/clients.ts'
import { type Mount, mountsOf } from '../../spec/client/mounts.ts'
import { canonical, SECURITY_KEYS } from '../../spec/client/names.ts'
import { whyNoEffect } from '../../spec/client/properties.ts'
import { objectsIn } from '../../spec/client/references.ts'
import type { JobSpec } from '../../spec/schema.ts'
import { ROLE_NAMES } from '../names.ts'
import type { StoredJob } from '../render/metadata.ts'
import { settingsOf } from '../render/pods.ts'
import { stall } from '../stall.ts'

export type ReadConfigMap = (name: string) => Promise<LiveConfigMap | undefined>

interface Reference {
  name: string
  /** Default: all keys. */
  key?: string
  optional?: boolean
}

/** Which jobs have read which ConfigMaps, so that a change in one reaches them. */
export class References {
  readonly #client: KubeClient
  readonly #readers = new Map<string, Set<string>>()
  readonly #read = new Map<string, string[]>()

  constructor(client: KubeClient) {
    this.#client = client
  }

  readersOf(configMap: ObjectName): Iterable<string> {
    return this.#readers.get(keyOf(configMap)) ?? []
  }

  /** Returns the reader for one pass over the job, and forgets what the pass before has read. */
  readerFor(job: ObjectName): ReadConfigMap {
    const jobKey = keyOf(job)
    const answers = new Map<string, ReturnType<ReadConfigMap>>()
    this.forget(jobKey)
    return (name) => {
      const configMap = { namespace: job.namespace, name }
      const key = keyOf(configMap)
      if (!answers.has(key)) {
        this.#readers.set(key, (this.#readers.get(key) ?? new Set<string>()).add(jobKey))
        answers.set(key, this.#client.get<LiveConfigMap>(CONFIG_MAPS, configMap))
        this.#read.set(jobKey, [...answers.keys()])
      }
      return answers.get(key)!
    }
  }

  forget(jobKey: string): void {
    for (const key of this.#read.get(jobKey) ?? []) {
      this.#readers.get(key)?.delete(jobKey)
      if (this.#readers.get(key)?.size === 0) this.#readers.delete(key)
    }
    this.#read.delete(jobKey)
  }
}

/** A hash of the ConfigMap values that become variables or properties, which a running pod would never see change. */
export async function hashVariables(read: ReadConfigMap, spec: JobSpec): Promise<string | undefined> {
  const references = referencesIn([
    spec.env,
    blocksOf(spec).map(({ kafka }) => kafka.paramsFrom),
    ROLE_NAMES.map((role) => settingsOf(spec, role).podTemplate),
  ])
  // Security settings are read anew for each connection, and the others once.
  for (const [key, setting] of blocksOf(spec).flatMap(paramsOf)) {
    const objects = SECURITY_KEYS.includes(canonical(key)) || whyNoEffect(key) ? [] : objectsIn(setting, undefined)
    references.push(...objects.filter((object) => object.kind === 'ConfigMap' && !object.key?.includes('*')))
  }
  const hashes: string[] = []
  for (const { name, key, optional } of references) {
    const data = await read(name).then((configMap) => configMap && { ...configMap.binaryData, ...configMap.data })
    const value = key === undefined ? data : data && Object.hasOwn(data, key) ? data[key] : undefined
    if (value === undefined && !optional) {
      const what = data ? `ConfigMap "${name}" has no key "${key}"` : `There is no ConfigMap "${name}"`
      throw stall('ConfigMapNotFound', `${what}, which the job refers to. Create it.`)
    }
    hashes.push(hashOf(value ?? null))
  }
  return hashes.length === 0 ? undefined : hashOf(hashes.sort())
}

/** Properties in a ConfigMap may refer to Secrets, which must be mounted too. */
export async function findMounts(read: ReadConfigMap, { spec, metadata }: StoredJob): Promise<Mount[]> {
  const files = blocksOf(spec).flatMap(({ kafka }) => kafka.paramsFrom ?? [])
  const configMaps = new Map<string, LiveConfigMap | undefined>()
  for (const { name } of files.flatMap((file) => file.configMapKeyRef ?? [])) configMaps.set(name, await read(name))
  return mountsOf(spec, metadata.namespace, ({ name, key }) => bytesOf(configMaps.get(name), key))
}

/** kubectl puts a file that is not UTF-8 under `binaryData`. */
export function bytesOf(configMap: LiveConfigMap | undefined, key: string): Buffer | undefined {
  const { data = {}, binaryData = {} } = configMap ?? {}
  if (Object.hasOwn(data, key)) return Buffer.from(data[key]!)
  return Object.hasOwn(binaryData, key) ? Buffer.from(binaryData[key]!, 'base64') : undefined
}

function referencesIn(value: unknown): Reference[] {
  if (typeof value !== 'object' || value === null) return []
  return Object.entries(value as Record<string, Partial<Reference> | undefined>).flatMap(([field, inner]) =>
    (field === 'configMapKeyRef' || field === 'configMapRef') && /^[a-z0-9][-a-z0-9.]*$/.test(inner?.name ?? '')
      ? (inner as Reference)
      : referencesIn(inner),
  )
}
