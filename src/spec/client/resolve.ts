import { formatAddress } from '../../common/address.ts'
import { type Parsed, type Problem, parseWith } from '../problems.ts'
import { type Client, layersOf, originAt, saslOf } from './clients.ts'
import { type Layer, type Merged, mergeLayers } from './layers.ts'
import { isLogin, isSecret, SECURITY_KEYS } from './names.ts'
import { isKnown, type KafkaProperties, kafkaProperties, whyNoEffect } from './properties.ts'
import { hasReference, objectsIn, Resolver, type Surroundings, withoutReferences } from './references.ts'
import { protocolOf, type SecuritySource, securityOf } from './security.ts'
import { type Setting, SettingError } from './setting.ts'

export interface Place extends Surroundings {
  isExecutor?: boolean
}

export interface Resolved {
  properties: KafkaProperties
  warnings: Problem[]
}

/** One client's properties. Without `place.mounts`, it checks what can be known from the manifest alone. */
export function resolveClient(client: Client, place: Place): Parsed<Resolved> {
  try {
    return resolve(client, place)
  } catch (error) {
    if (!(error instanceof SettingError)) throw error
    return { ok: false, problems: [{ path: error.path, message: error.detail }] }
  }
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

  const isOpen = (setting: Setting) => mounts === undefined && hasReference(setting.value)
  const hasFiles = mounts === undefined && client.some(({ kafka }) => kafka.paramsFrom?.length)
  const plain = [...settings].filter(([key]) => !SECURITY_KEYS.includes(key) && !whyNoEffect(key))
  const values = plain.flatMap(([key, setting]) => (isOpen(setting) ? [] : [[key, resolver.text(setting).trim()]]))
  const unknown = hasFiles || settings.has('bootstrap.servers') ? { 'bootstrap.servers': 'unknown:1' } : {}
  const parsed = parseWith(kafkaProperties, { ...unknown, ...Object.fromEntries(values) })
  if (!parsed.ok) {
    const problems = parsed.problems.map(({ path: [key], message }) => {
      const origin = settings.get(String(key)) ?? originAt(...client[0]!.path, 'params', key!)
      return { path: origin.path, message: new SettingError(origin, message).detail }
    })
    return { ok: false, problems }
  }
  const isPartial =
    hasFiles || [...settings.values()].some((setting) => isOpen(setting) && setting.path.includes('params'))
  if (isPartial) return { ok: true, value: { properties: parsed.value, warnings: settingWarnings(merged) } }

  const origin = originAt(...client.at(-1)!.path)
  const { tls, login } = securityOf(merged, resolver, origin, !usesToken)
  const protocol = protocolOf(merged, resolver)
  const delegation = protocol.hasSasl ? delegationOf(client, parsed.value, isExecutor) : undefined
  const security: SecuritySource | undefined =
    tls || login || delegation ? { layers, surroundings, origin, delegation } : undefined
  const warnings = [...settingWarnings(merged), ...securityWarnings(merged, protocol, resolver)]
  return { ok: true, value: { properties: { ...parsed.value, security }, warnings } }
}

function delegationOf(client: Client, properties: KafkaProperties, isExecutor: boolean): SecuritySource['delegation'] {
  const block = client.findLast(({ kafka }) => kafka.sasl)
  const sasl = block?.kafka.sasl
  if (sasl?.delegationTokens === undefined) return undefined
  const { mechanism = sasl.mechanism === 'SCRAM-SHA-256' ? sasl.mechanism : 'SCRAM-SHA-512' } = sasl.delegationTokens
  return { id: [block?.path, properties['bootstrap.servers'].map(formatAddress)].join(), mechanism, isExecutor }
}

function withoutLogin(layer: Layer): Layer {
  return layer.kind === 'file' ? layer : { ...layer, values: layer.values.filter(([key]) => !isLogin(key)) }
}

const warning = (setting: Setting, message: string): Problem => ({
  path: setting.path,
  message: new SettingError(setting, message).detail,
})

function settingWarnings({ settings }: Merged): Problem[] {
  return [...settings].flatMap(([key, setting]) => {
    const reason = whyNoEffect(key)
    // A broken line of a file may be half of a secret, and would be taken for a key.
    if (reason && setting.keyInFile !== undefined && !isKnown(key))
      return { path: setting.path, message: 'has a line that is no known property, and has no effect.' }
    if (reason) return warning(setting, `has no effect. ${reason}`)
    const isInManifest = setting.path.includes('params') && isSecret(key) && holdsSecret(key, setting.value)
    const advice = 'Put it in a Secret, and write ${secrets:name:key} in its place.'
    return isInManifest ? warning(setting, `holds a secret that anyone who can read the job can read. ${advice}`) : []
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
    return setting && !isUsed ? [warning(setting, `has no effect unless security.protocol is ${advice}.`)] : []
  }
  const cut = [...settings].filter(([key, { label }]) => isSecret(key) && trimmed.has(label))
  return [
    ...idle('ssl.', protocol.hasTls, 'SSL or SASL_SSL'),
    ...idle('sasl.', protocol.hasSasl, 'SASL_SSL or SASL_PLAINTEXT'),
    ...cut.map(([, setting]) => warning(setting, 'has a value that ends in a line break, which is left out.')),
  ]
}
