import { isLoopback } from '../../common/address.ts'
import type { Security } from '../../common/security.ts'
import { formatPath, type Parsed, type Problem, parseWith } from '../problems.ts'
import { type Client, jobClient, layersOf, originAt, saslOf, sourceClient } from './clients.ts'
import { type Layer, type Merged, mergeLayers } from './layers.ts'
import { isLogin, isSecret, SECURITY_KEYS } from './names.ts'
import { isKnown, type KafkaProperties, kafkaProperties, NO_BROKERS, whyNoEffect } from './properties.ts'
import { hasReference, objectsIn, Resolver, type Surroundings, withoutReferences } from './references.ts'
import { protocolOf, type SecuritySource, securityOf } from './security.ts'
import { type Origin, type Setting, SettingError } from './setting.ts'

export interface Place extends Surroundings {
  isExecutor?: boolean
}

interface Resolved {
  properties: KafkaProperties
  warnings: Problem[]
}

const ADDRESS_KEYS = ['bootstrap.servers', 'zookeeper.connect']

/** One client's properties. Without `place.mounts`, it checks what can be known from the manifest alone. */
export function resolveClient(client: Client, place: Place): Parsed<Resolved> {
  try {
    return resolve(client, place)
  } catch (error) {
    if (!(error instanceof SettingError)) throw error
    return { ok: false, problems: [{ path: error.path, message: error.detail }] }
  }
}

/** The job's own cluster is the one that spec.kafka names, or else the first source's. */
export function resolveOwnClient(spec: Parameters<typeof jobClient>[0], place: Place): Parsed<Resolved> {
  const own = resolveClient(jobClient(spec), place)
  const namesNoBrokers = !own.ok && own.problems.some(({ message }) => message === NO_BROKERS)
  return namesNoBrokers ? resolveClient(sourceClient(spec, 0), place) : own
}

function resolve(client: Client, { isExecutor = false, ...surroundings }: Place): Parsed<Resolved> {
  const { namespace, mounts } = surroundings
  const usesToken = isExecutor && saslOf(client)?.delegationTokens !== undefined
  const layers = client
    .flatMap((block) => layersOf(block, mounts))
    .map((layer) => (usesToken ? withoutLogin(layer) : layer))
  const merged = mergeLayers(layers)
  const { settings } = merged
  const resolver = new Resolver(surroundings)
  for (const [key, setting] of settings) if (!whyNoEffect(key)) objectsIn(setting, namespace)

  const isUnresolved = (setting: Setting) => mounts === undefined && hasReference(setting.value)
  const hasFiles = mounts === undefined && client.some(({ kafka }) => kafka.paramsFrom?.length)
  const plain = [...settings].filter(([key]) => !SECURITY_KEYS.includes(key) && !whyNoEffect(key))
  const values = plain.flatMap(([key, setting]) =>
    isUnresolved(setting) ? [] : [[key, resolver.text(setting).trim()]],
  )
  const isAddressUnresolved = [...settings].some(
    ([key, setting]) => ADDRESS_KEYS.includes(key) && isUnresolved(setting),
  )
  const unknown = hasFiles || isAddressUnresolved ? { 'bootstrap.servers': 'unknown:1' } : {}
  const parsed = parseWith(kafkaProperties, { ...unknown, ...Object.fromEntries(values) })
  if (!parsed.ok) {
    const problems = parsed.problems.map(({ path: [key], message }) => {
      const origin = settings.get(String(key)) ?? originAt(...client[0]!.path, 'params', key!)
      return problemAt(origin, message)
    })
    return { ok: false, problems }
  }
  const isPartial =
    hasFiles || [...settings.values()].some((setting) => isUnresolved(setting) && setting.path.includes('params'))
  if (isPartial) return { ok: true, value: { properties: parsed.value, warnings: settingWarnings(merged) } }

  const origin = originAt(...client.at(-1)!.path)
  const found = securityOf(merged, resolver, origin, !usesToken)
  const { tls, login } = found
  const protocol = protocolOf(merged, resolver)
  const delegation = protocol.hasSasl ? delegationOf(client, isExecutor) : undefined
  const security: SecuritySource | undefined =
    tls || login || delegation ? { layers, surroundings, origin, delegation } : undefined
  const warnings = [
    ...settingWarnings(merged),
    ...securityWarnings(merged, protocol, resolver),
    ...exposures(found).map((message) => ({ path: origin.path, message })),
  ]
  return { ok: true, value: { properties: { ...parsed.value, security }, warnings } }
}

function delegationOf(client: Client, isExecutor: boolean): SecuritySource['delegation'] {
  const sasl = saslOf(client)
  if (sasl?.delegationTokens === undefined) return undefined
  const { mechanism = sasl.mechanism === 'SCRAM-SHA-256' ? sasl.mechanism : 'SCRAM-SHA-512' } = sasl.delegationTokens
  // A source's own settings may name another user.
  return { id: formatPath(client.at(-1)!.path), mechanism, isExecutor }
}

function withoutLogin(layer: Layer): Layer {
  return layer.kind !== 'values' ? layer : { ...layer, values: layer.values.filter(([key]) => !isLogin(key)) }
}

function problemAt(origin: Origin, message: string): Problem {
  return { path: origin.path, message: new SettingError(origin, message).detail }
}

function settingWarnings({ settings }: Merged): Problem[] {
  return [...settings].flatMap(([key, setting]) => {
    const reason = whyNoEffect(key)
    // A broken line of a file may be half of a secret, and would be taken for a key.
    if (reason && setting.keyInFile !== undefined && !isKnown(key))
      return { path: setting.path, message: 'has a line that is no known property, and has no effect.' }
    if (reason) return problemAt(setting, `has no effect. ${reason}`)
    const isInManifest =
      setting.path.includes('params') && isSecret(key, setting.value) && holdsSecret(key, setting.value)
    const advice = 'Put it in a Secret, and write ${secrets:name:key} in its place.'
    return isInManifest ? problemAt(setting, `holds a secret that anyone who can read the job can read. ${advice}`) : []
  })
}

function holdsSecret(key: string, value: string): boolean {
  const rest = withoutReferences(value)
  return key === 'sasl.jaas.config' ? /(password|secret)\s*=\s*["']?[^\s"';]/i.test(rest) : /[^\s:]/.test(rest)
}

function securityWarnings(
  { settings }: Merged,
  protocol: ReturnType<typeof protocolOf>,
  { trimmed }: Resolver,
): Problem[] {
  const idle = (prefix: string, isUsed: boolean, advice: string) => {
    const [, setting] = [...settings].find(([key]) => key.startsWith(prefix) && SECURITY_KEYS.includes(key)) ?? []
    return setting && !isUsed ? [problemAt(setting, `has no effect unless security.protocol is ${advice}.`)] : []
  }
  const cut = [...settings].filter(([key, { label }]) => isSecret(key) && trimmed.has(label))
  return [
    ...idle('ssl.', protocol.hasTls, 'SSL or SASL_SSL'),
    ...idle('sasl.', protocol.hasSasl, 'SASL_SSL or SASL_PLAINTEXT'),
    ...cut.map(([, setting]) => problemAt(setting, 'has a value that ends in a line break, which is left out.')),
  ]
}

function exposures({ tls, login }: Security): string[] {
  const token = login?.mechanism === 'OAUTHBEARER' ? login.token : undefined
  const endpoint = token?.kind === 'endpoint' ? new URL(token.url) : undefined
  return [
    !tls &&
      (token || login?.mechanism === 'PLAIN') &&
      'sends its credential unencrypted. Add tls: {}, or use SASL_SSL.',
    endpoint?.protocol === 'http:' &&
      !isLoopback(endpoint.hostname) &&
      'sends its client secret unencrypted. Use an https token endpoint.',
    tls &&
      !tls.trust &&
      !tls.verifiesHostName &&
      'accepts any publicly signed certificate. Verify host names, or name the authority to trust.',
  ].filter((message) => typeof message === 'string')
}
