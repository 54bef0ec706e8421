import type { Client } from 'pg'
import { parseAddress } from '../../common/address.ts'
import type { PostgresTarget } from '../../spec/database-url/target.ts'
import type { Connection } from './find.ts'
import { connectWithin, eitherWay, Session } from './session.ts'
import { tlsOptionsOf } from './tls.ts'

/** SQLSTATE classes and codes after which the session is gone or of no use: broken, shut down, or on a standby. */
const ENDS_SESSION = /^(08|57P|25006|25P03)/

/** The SQLSTATE of an error that the server sent. */
export function sqlState(error: unknown): string | undefined {
  return error instanceof Error && 'severity' in error && 'code' in error ? String(error.code) : undefined
}

function isAnswer(error: unknown): boolean {
  // The library throws these for a parameter that it cannot turn into text.
  if (error instanceof TypeError || error instanceof RangeError) return true
  // Postgres sends this code for the wrong number of parameters. PgBouncer sends it as FATAL when it ends a session.
  if (sqlState(error) === '08P01') return (error as { severity: string }).severity !== 'FATAL'
  return !ENDS_SESSION.test(sqlState(error) ?? '08')
}

const destroy = (client: Client) => client.connection.stream.destroy()

export function postgresSession(connection: Connection<'postgres'>): Session<Client> {
  const { name, address } = connection
  return new Session({
    label: `The Postgres connection "${name}"${address === undefined ? '' : ` to ${address}`}`,
    async open() {
      const target = targetOf(connection)
      const [first, second] = target.transports
      const by = (transport: Transport) => () => connect(connection, target, transport)
      if (second === undefined) return by(first!)()
      return eitherWay(by(first!), by(second), second === 'plain' ? 'without TLS' : 'with TLS')
    },
    destroy,
    isAnswer,
  })
}

type Transport = PostgresTarget['transports'][number]

function targetOf(connection: Connection<'postgres'>): PostgresTarget {
  const { address = '', database = '', username, hasTls, hasUrl } = connection
  if (!hasUrl) {
    const transports: Transport[] = [hasTls ? 'host' : 'plain']
    return {
      kind: 'postgres',
      address: parseAddress(address)!,
      database,
      username,
      transports,
      channelBinding: 'disable',
    }
  }
  const target = connection.readUrl()
  if (target?.kind === 'postgres') return target
  throw new Error('urlSecretRef gives no postgres:// URL')
}

async function connect(connection: Connection<'postgres'>, target: PostgresTarget, transport: Transport) {
  const { Client } = await import('pg')
  const { address, channelBinding } = target
  const password = target.password ?? connection.password ?? ''
  // Without a host of its own, TLS would check the certificate against "localhost" whenever the address is an IP.
  const ssl = transport !== 'plain' && { ...(await tlsOptionsOf(connection, transport)), host: address.host }
  const client: Client = new Client({
    ...address,
    database: target.database,
    user: target.username,
    password() {
      binding?.beforePassword()
      return password
    },
    ssl,
    enableChannelBinding: ssl !== false && channelBinding !== 'disable',
    options: target.options,
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
    application_name: target.applicationName ?? 'millrace',
  })
  // A fault between calls shows at the next one.
  client.on('error', () => {})
  const binding = channelBinding === 'require' ? requireChannelBinding(client, ssl !== false) : undefined
  const connecting = client.connect().then(() => {
    binding?.afterLogin()
    return checkRole(client, target.needs)
  })
  await connectWithin(connecting, () => destroy(client), target.connectTimeoutMs)
  return client
}

/**
 * The library binds a login to the TLS connection where the server offers that, but cannot insist on it. A server
 * that does not offer it must not get the password, and one that skips the login has proved nothing.
 */
function requireChannelBinding({ connection }: Client, hasTls: boolean) {
  let [isOffered, isProved] = [false, false]
  connection.on('authenticationSASL', ({ mechanisms }: { mechanisms: string[] }) => {
    isOffered = hasTls && mechanisms.includes('SCRAM-SHA-256-PLUS')
  })
  connection.on('authenticationSASLFinal', () => (isProved = isOffered))
  const insistOn = (holds: boolean) => {
    if (!holds) throw new Error('channel_binding=require needs TLS and a SCRAM login, which the server does not offer')
  }
  return { beforePassword: () => insistOn(isOffered), afterLogin: () => insistOn(isProved) }
}

async function checkRole(client: Client, needs: PostgresTarget['needs']): Promise<void> {
  if (needs === undefined) return
  const isUnfit = needs === 'primary' ? 'pg_is_in_recovery()' : "current_setting('transaction_read_only') = 'on'"
  const { rows } = await client.query<{ unfit: boolean }>(`select ${isUnfit} as unfit`)
  if (rows[0]?.unfit) throw new Error(`the server is read-only, and target_session_attrs is ${needs}`)
}
