import type { JobOptions } from '../../api/job.ts'
import { formatAddress } from '../../common/address.ts'
import { MillraceError, messageOf } from '../../common/errors.ts'
import type { Security } from '../../common/security.ts'
import { KafkaCluster } from '../../kafka/cluster.ts'
import { Credentials } from '../../kafka/security/credentials.ts'
import type { TokenLogin } from '../../kafka/security/delegation-token.ts'
import { securityError } from '../../kafka/security/errors.ts'
import { useKeytabs } from '../../kafka/security/sasl/kerberos.ts'
import type { KafkaProperties } from '../../spec/client/properties.ts'
import { readSecurity, type SecuritySource } from '../../spec/client/security.ts'
import type { JobSettings } from '../../spec/settings.ts'
import type { Warn } from '../core/warnings.ts'
import { findConnection } from './find.ts'
import { registeredBrokers } from './kafka-zookeeper.ts'

/** Delegation tokens, by the client that each is for. */
export type Tokens = [client: string, login: TokenLogin][]

/** `ConnectorContext.shared` keys on this function, so all connectors of a thread get the same clients. */
export const kafkaClients = () => new KafkaClients()

/** One client for each distinct set of properties, so that sources on one cluster share connections. */
export class KafkaClients {
  /** An executor keeps here the delegation tokens that the driver sent last. */
  tokens: Tokens = []
  /** The job module's function, which is set once the module is loaded. */
  oauthToken: JobOptions['oauthToken']
  /** Only the driver and `doctor` set this, since they look after the job's own topics. */
  warn: Warn = () => {}
  readonly #clusters = new Map<string, KafkaCluster>()

  for(properties: KafkaProperties): KafkaCluster {
    const { security } = properties
    const options = {
      bootstrap: properties['bootstrap.servers'],
      clientId: properties['client.id'],
      connectTimeoutMs: properties['socket.connection.setup.timeout.ms'],
      requestTimeoutMs: properties['request.timeout.ms'],
      maxIdleMs: properties['connections.max.idle.ms'],
      maxRequestBytes: properties['max.request.size'],
      warn: (message: string) => this.warn(message),
      readCommitted: properties['isolation.level'] === 'read_committed',
    }
    const ensemble = options.bootstrap.length === 0 ? properties['zookeeper.connect'] : undefined
    const findBrokers = ensemble && (() => registeredBrokers(ensemble, this.#protocolOf(security)))
    const key = JSON.stringify([options, ensemble, security])
    const credentials = (source: SecuritySource) =>
      new Credentials({ read: () => this.#securityOf(source), tokenFromModule: () => this.#askModule(properties) })
    const cluster =
      this.#clusters.get(key) ??
      new KafkaCluster({ ...options, findBrokers, credentials: security && credentials(security) })
    this.#clusters.set(key, cluster)
    return cluster
  }

  /** For Millrace's own topics, whatever isolation the job's sources ask for. */
  committed(properties: KafkaProperties): KafkaCluster {
    return this.for({ ...properties, 'isolation.level': 'read_committed' })
  }

  close(): void {
    for (const cluster of this.#clusters.values()) cluster.close()
  }

  #protocolOf(source: SecuritySource | undefined): string {
    const { tls, login } = source ? this.#securityOf(source) : {}
    return `${login ? 'SASL_' : ''}${tls ? 'SSL' : 'PLAINTEXT'}`
  }

  #securityOf(source: SecuritySource): Security {
    const { delegation } = source
    if (!delegation?.isExecutor) return readSecurity(source)
    const token = new Map(this.tokens).get(delegation.id)
    if (token === undefined) throw securityError('NoDelegationToken', 'The driver has not sent a delegation token yet.')
    const setting = 'that the brokers offer sasl.delegationTokens.mechanism, and share one delegation.token.secret.key'
    const login = { mechanism: delegation.mechanism, username: token.id, password: token.hmac, isToken: true, setting }
    return { ...readSecurity(source), login }
  }

  async #askModule(properties: KafkaProperties): Promise<string> {
    if (this.oauthToken === undefined) {
      const message = 'OAUTHBEARER needs sasl.oauthbearer.token.endpoint.url, or defineJob(build, { oauthToken }).'
      throw new MillraceError('InvalidSpec', message)
    }
    try {
      const token: unknown = await this.oauthToken({ brokers: properties['bootstrap.servers'].map(formatAddress) })
      if (typeof token === 'string') return token
      throw new Error('It must give a string.')
    } catch (error) {
      throw securityError('TokenUnavailable', `The module's oauthToken failed: ${messageOf(error)}`)
    }
  }
}

/** Every client that the job may use. */
export function kafkasOf({ kafka, sources, otherKafkas }: JobSettings): KafkaProperties[] {
  return [kafka, ...sources.map((source) => source.kafka), ...Object.values(otherKafkas)]
}

/** Call it on a process's main thread, before any connection. */
export function prepareKerberos(kafkas: readonly KafkaProperties[]): void {
  const logins = kafkas.flatMap(({ security }) => (security && readSecurity(security).login) ?? [])
  useKeytabs(logins.filter((login) => login.mechanism === 'GSSAPI'))
}

export function fetchLimits(properties: KafkaProperties) {
  return {
    rack: properties['client.rack'],
    fetchMaxBytes: properties['fetch.max.bytes'],
    partitionMaxBytes: properties['max.partition.fetch.bytes'],
  }
}

/** The cluster of a named connection, or without one the job's own. */
export function kafkaOf(
  { kafka, otherKafkas, connections }: JobSettings,
  connection: string | undefined,
): KafkaProperties {
  return connection === undefined ? kafka : otherKafkas[findConnection(connections, 'kafka', connection).name]!
}
