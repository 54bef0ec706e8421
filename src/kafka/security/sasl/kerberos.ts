import { MillraceError, messageOf } from '../../../common/errors.ts'
import type { KerberosLogin } from '../../../common/security.ts'
import { securityError } from '../errors.ts'
import type { Exchange } from './exchange.ts'

/** The part of the optional package `kerberos` that is used. */
interface Gssapi {
  GSS_MECH_OID_KRB5: number
  initializeClient(service: string, options: { principal?: string; mechOID: number }): Promise<Context>
}

interface Context {
  readonly contextComplete: boolean
  readonly username: string
  step(challenge: string): Promise<string | null>
  unwrap(challenge: string): Promise<string>
  wrap(challenge: string, options: { user: string }): Promise<string>
}

const PACKAGE = 'kerberos'
const MAX_STEPS = 10

/**
 * The C library takes a keytab only from the process's environment, which a worker thread cannot change. So this is
 * called on the main thread. It then obtains tickets, and renews them, by itself.
 */
export function useKeytabs(logins: readonly KerberosLogin[]): void {
  const [keytab, second] = new Set(logins.flatMap((login) => login.keytab ?? []))
  if (second !== undefined)
    throw new MillraceError('InvalidSpec', 'A job can have only one Kerberos keytab. Merge them with ktutil.')
  if (keytab !== undefined) Object.assign(process.env, { KRB5_CLIENT_KTNAME: keytab, KRB5CCNAME: 'MEMORY:millrace' })
}

/** RFC 4752, without a security layer. */
export async function kerberos(
  { serviceName, principal }: KerberosLogin,
  host: string,
  setting: string,
): Promise<Exchange> {
  const gssapi = await load()
  const explained = <Value>(step: Promise<Value>) =>
    step.catch((error: unknown) => {
      throw securityError(
        'KerberosFailed',
        `Kerberos failed for ${serviceName}/${host}: ${messageOf(error)}. Check ${setting}, and krb5.conf.`,
      )
    })
  const context = await explained(
    gssapi.initializeClient(`${serviceName}@${host}`, { principal, mechOID: gssapi.GSS_MECH_OID_KRB5 }),
  )
  const first = await explained(context.step(''))
  return async (send) => {
    const say = async (token: string | null) => (await send(Buffer.from(token ?? '', 'base64'))).toString('base64')
    let answer = await say(first)
    for (let steps = 0; !context.contextComplete && steps < MAX_STEPS; steps++)
      answer = await say(await explained(context.step(answer)))
    const layers = await explained(context.unwrap(answer))
    await say(await explained(context.wrap(layers, { user: context.username })))
  }
}

async function load(): Promise<Gssapi> {
  try {
    return ((await import(PACKAGE)) as { default: Gssapi }).default
  } catch (cause) {
    const message =
      'GSSAPI needs the optional npm package "kerberos" with its native module, and libgssapi-krb5. Install both.'
    throw new MillraceError('KerberosMissing', message, { cause })
  }
}
