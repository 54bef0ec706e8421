import { secretsOf } from '../connection-secrets.ts'
import type { FieldPath, Problem } from '../problems.ts'
import type { JobSpec } from '../schema.ts'
import { type Block, blocksOf, filesOf, originAt, paramsOf } from './clients.ts'
import { MAX_PROPERTIES, parseProperties } from './layers.ts'
import { isLogin } from './names.ts'
import { whyNoEffect } from './properties.ts'
import { hasReference, type ObjectKey, objectsIn } from './references.ts'
import type { Setting } from './setting.ts'

/** A Secret or a ConfigMap that a job's processes read as files. */
export interface Mount extends ObjectKey {
  /** Whether the other keys are needed too. */
  isWhole: boolean
  isForExecutors: boolean
  /** Whether it is for a connection other than Kafka. */
  isOfConnection?: boolean
  /** The field that asks for it. */
  path: FieldPath
}

/** The content of a properties file, where it can be seen. */
export type ReadKey = (object: Required<ObjectKey>, path: FieldPath) => Buffer | undefined

export function mountsOf(spec: JobSpec, namespace: string | undefined, read: ReadKey = () => undefined): Mount[] {
  return [...kafkaMounts(spec, namespace, read), ...connectionMounts(spec)]
}

function connectionMounts({ connections = [] }: JobSpec): Mount[] {
  return connections.flatMap((connection, index) =>
    Object.values(secretsOf(connection)).flatMap(({ ref, path }): Mount[] => {
      const use = { isWhole: false, isForExecutors: true, isOfConnection: true }
      return ref ? [{ kind: 'Secret', ...ref, ...use, path: ['spec', 'connections', index, ...path] }] : []
    }),
  )
}

function kafkaMounts(spec: JobSpec, namespace: string | undefined, read: ReadKey): Mount[] {
  return blocksOf(spec).flatMap(({ isDelegated, ...block }) => {
    const referredBy = ([key, setting]: [string, Setting]) =>
      (!hasReference(setting.value) || whyNoEffect(key) ? [] : objectsIn(setting, namespace)).map((object) => {
        const isWhole = object.key?.includes('*') ?? true
        const isForExecutors = !(isDelegated && isLogin(key))
        return { ...object, key: isWhole ? undefined : object.key, isWhole, isForExecutors, path: setting.path }
      })
    const files = filesOf(block).flatMap(({ object, origin }) => {
      const bytes = object.kind === 'Secret' ? undefined : read(object, origin.path)
      const lines = bytes ? parseProperties(bytes, origin.label).slice(0, MAX_PROPERTIES) : []
      const inner = lines.flatMap(([key, value]) => referredBy([key, { ...origin, value }]))
      return [{ ...object, isWhole: true, isForExecutors: true, path: origin.path }, ...inner]
    })
    return [
      ...files,
      ...[...paramsOf(block), ...loginTextsOf(block)].flatMap(referredBy),
      ...ofFields(block, 'tls', true),
      ...ofFields(block, 'sasl', !isDelegated),
    ]
  })
}

/**
 * Where executors would be given a key that `delegationTokens` is to keep from them. Kafka's own settings are refused
 * for that. Those `ofConnections` get a warning, since jobs that share a password in that way have always run.
 */
export function leaksIn(mounts: readonly Mount[], ofConnections = false): Problem[] {
  const kept = Map.groupBy(
    mounts.filter(({ kind, isForExecutors }) => kind === 'Secret' && !isForExecutors),
    ({ name }) => name,
  )
  return mounts.flatMap(({ kind, name, key, isWhole, isForExecutors, isOfConnection = false, path }) => {
    const isLeak =
      isOfConnection === ofConnections &&
      kind === 'Secret' &&
      isForExecutors &&
      kept.get(name)?.some((login) => isWhole || login.isWhole || login.key === key)
    const message = `would give executors the login in the Secret "${name}", which delegationTokens keeps from them. Put the login in a Secret of its own.`
    return isLeak ? { path, message } : []
  })
}

function loginTextsOf({ kafka: { sasl }, path }: Block): [string, Setting][] {
  return (['username', 'tokenEndpoint'] as const).map((field) => [
    'sasl.username',
    { ...originAt(...path, 'sasl', field), value: sasl?.[field] ?? '' },
  ])
}

function ofFields({ kafka, path }: Block, section: 'tls' | 'sasl', isForExecutors: boolean): Mount[] {
  return Object.entries(kafka[section] ?? {}).flatMap(([field, value]) => {
    if (!field.endsWith('SecretRef')) return []
    const { name, key } = value as { name: string; key?: string }
    // A certificate's key, or a store's password, may be beside it.
    const isWhole = key === undefined || field === 'certSecretRef' || key === 'ca.p12'
    return { kind: 'Secret', name, key, isWhole, isForExecutors, path: [...path, section, field] }
  })
}
