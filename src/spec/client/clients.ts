import { type FieldPath, formatPath } from '../problems.ts'
import { asText } from '../property-text.ts'
import type { JobSpec } from '../schema.ts'
import { type Layer, MAX_PROPERTIES, tooMany } from './layers.ts'
import { canonical } from './names.ts'
import { hasReference, mountPath, type ObjectKey } from './references.ts'
import type { KafkaSpec } from './schema.ts'
import type { Origin, Setting } from './setting.ts'

type Spec = Pick<JobSpec, 'kafka' | 'sources' | 'connections'>

/** One `kafka` field of the manifest. */
export interface Block {
  kafka: KafkaSpec
  path: FieldPath
}

/** The blocks that make up one client, the overriding one last. */
export type Client = Block[]

export const originAt = (...path: FieldPath): Origin => ({ path, label: formatPath(path) })

export function jobClient({ kafka = {} }: Spec): Client {
  return [{ kafka, path: ['spec', 'kafka'] }]
}

export function sourceClient(spec: Spec, index: number): Client {
  const kafka = spec.sources[index]?.kafka
  return [...jobClient(spec), ...(kafka ? [{ kafka, path: ['spec', 'sources', index, 'kafka'] }] : [])]
}

export function connectionClients({ connections = [] }: Spec): [name: string, client: Client][] {
  return connections.flatMap(({ name, kafka }, index) =>
    kafka ? [[name, [{ kafka, path: ['spec', 'connections', index, 'kafka'] }]]] : [],
  )
}

function clientsOf(spec: Spec): Client[] {
  const sources = spec.sources.map((_, index) => sourceClient(spec, index))
  return [jobClient(spec), ...sources, ...connectionClients(spec).map(([, client]) => client)]
}

/** The `sasl` field that counts for a client. */
export const saslOf = (client: Client) => client.findLast(({ kafka }) => kafka.sasl)?.kafka.sasl

/**
 * Each block once, with whether executors can do without its `sasl.` settings. That depends on its own client alone,
 * since a source with its own `sasl` takes none of them from the job.
 */
export function blocksOf(spec: Spec): (Block & { isDelegated: boolean })[] {
  const blocks = clientsOf(spec).map((client) => ({
    ...client.at(-1)!,
    isDelegated: saslOf(client)?.delegationTokens !== undefined,
  }))
  return [...new Map(blocks.map((block) => [formatPath(block.path), block])).values()]
}

export function paramsOf({ kafka, path }: Block): [string, Setting][] {
  return Object.entries(asText(kafka.params)).map(([key, value]) => [
    key,
    { ...originAt(...path, 'params', key), value },
  ])
}

/** The properties files in a block's `paramsFrom`, each with the field that names it. */
export function filesOf({ kafka, path }: Block): { object: Required<ObjectKey>; origin: Origin }[] {
  return (kafka.paramsFrom ?? []).map(({ secretKeyRef, configMapKeyRef }, index) => ({
    object: { kind: secretKeyRef ? 'Secret' : 'ConfigMap', ...(secretKeyRef ?? configMapKeyRef!) },
    origin: originAt(...path, 'paramsFrom', index),
  }))
}

/** Whether the manifest alone gives a property's value, with no file or reference that could say otherwise. */
export function manifestDecides(client: Client, property: string): boolean {
  const isReferred = client
    .flatMap(paramsOf)
    .some(([key, { value }]) => canonical(key) === property && hasReference(value))
  return !isReferred && client.flatMap(filesOf).length === 0
}

/** Files, then `params`, then the properties that `tls` and `sasl` stand for. Files are left out without `mounts`. */
export function layersOf(block: Block, mounts: string | undefined): Layer[] {
  const { kafka, path } = block
  if (Object.keys(kafka.params ?? {}).length > MAX_PROPERTIES) throw tooMany(originAt(...path, 'params'))
  const files = filesOf(block).map(
    ({ object, origin }): Layer => ({ kind: 'file', file: mountPath(mounts ?? '', object), origin }),
  )
  const fields = (adds: 'SSL' | 'SASL', section: string, rows: Row[]): Layer => ({
    kind: 'values',
    adds,
    values: rows.flatMap(([key, field, value]) =>
      value === undefined ? [] : [[key, { ...originAt(...path, section, field), value }]],
    ),
  })
  return [
    ...(kafka.sasl ? [{ kind: 'newLogin' } as const] : []),
    ...(mounts === undefined ? [] : files),
    { kind: 'values', values: paramsOf(block) },
    ...(kafka.tls ? [fields('SSL', 'tls', tlsRows(kafka.tls, mounts ?? ''))] : []),
    ...(kafka.sasl ? [fields('SASL', 'sasl', saslRows(kafka.sasl, mounts ?? ''))] : []),
  ]
}

type Row = [property: string, field: string, value: string | undefined]
type SecretRef = { name: string; key?: string } | undefined

const fileOf = (ref: SecretRef, mounts: string) => ref && mountPath(mounts, { kind: 'Secret', ...ref })
const placeholderFor = (ref: SecretRef) => ref && `\${secrets:${ref.name}:${ref.key}}`

function tlsRows(tls: NonNullable<KafkaSpec['tls']>, mounts: string): Row[] {
  const check = tls.verifyHostName === undefined ? undefined : tls.verifyHostName ? 'https' : 'none'
  return [
    ['ssl.truststore.location', 'caSecretRef', fileOf(tls.caSecretRef, mounts)],
    ['ssl.keystore.location', 'certSecretRef', fileOf(tls.certSecretRef, mounts)],
    ['ssl.key.location', 'keySecretRef', fileOf(tls.keySecretRef, mounts)],
    ['ssl.truststore.password', 'truststorePasswordSecretRef', placeholderFor(tls.truststorePasswordSecretRef)],
    ['ssl.keystore.password', 'keystorePasswordSecretRef', placeholderFor(tls.keystorePasswordSecretRef)],
    ['ssl.key.password', 'keyPasswordSecretRef', placeholderFor(tls.keyPasswordSecretRef)],
    ['ssl.endpoint.identification.algorithm', 'verifyHostName', check],
  ]
}

function saslRows(sasl: NonNullable<KafkaSpec['sasl']>, mounts: string): Row[] {
  const isOauth = sasl.mechanism === 'OAUTHBEARER'
  const user = isOauth ? 'oauthbearer.client.id' : sasl.mechanism === 'GSSAPI' ? 'kerberos.principal' : 'username'
  return [
    ['sasl.mechanism', 'mechanism', sasl.mechanism],
    [`sasl.${user}`, 'username', sasl.username],
    [
      isOauth ? 'sasl.oauthbearer.client.secret' : 'sasl.password',
      'passwordSecretRef',
      placeholderFor(sasl.passwordSecretRef),
    ],
    ['sasl.oauthbearer.token.endpoint.url', 'tokenEndpoint', sasl.tokenEndpoint],
    ['sasl.kerberos.keytab', 'keytabSecretRef', fileOf(sasl.keytabSecretRef, mounts)],
  ]
}
