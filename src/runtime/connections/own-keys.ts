import { MillraceError, messageOf } from '../../common/errors.ts'
import type { Connection } from './find.ts'
import type { RedisArgument, RedisClient } from './redis.ts'
import type { Session } from './session.ts'

interface KeysDefinition {
  /** A key, or an ACL's pattern for several. */
  pattern: string
  /** What the keys are for, as in "keeps its checkpoint". */
  holds: string
  /** Besides EVAL, each with arguments that may follow its key. */
  commands: readonly (readonly string[])[]
}

/** How Redis 6.0, 6.2 to 7.0, and later versions say that an ACL forbids a command, also one in a script. */
const DENIED = /NOPERM|The user executing the script can't|ACL failure in script/

/** Redis checks EVAL's keys against the ACL. Since version 7, a script can ask about a command without running it. */
const PROBE = `if not redis.acl_check_cmd then return 1 end
for _, command in ipairs(cjson.decode(ARGV[1])) do
  if not redis.acl_check_cmd(command[1], KEYS[1], unpack(command, 2)) then return redis.error_reply('NOPERM ' .. command[1]) end
end
return 1`

/** Whether a session's error is the answer of a server that took the login, and whose ACL forbids the command. */
export function isDenied(error: unknown): boolean {
  return error instanceof MillraceError && DENIED.test(messageOf(error.cause))
}

/** Keys of Millrace's own. A user whose ACL does not reach them is told what to add to it. */
export class OwnKeys {
  readonly #session: Session<RedisClient>
  readonly #connection: Connection<'redis'>
  readonly #definition: KeysDefinition

  constructor(session: Session<RedisClient>, connection: Connection<'redis'>, definition: KeysDefinition) {
    this.#session = session
    this.#connection = connection
    this.#definition = definition
  }

  async send(key: string, command: RedisArgument[], timeoutMs?: number): Promise<unknown> {
    try {
      return await this.#session.use((client) => client.send(key, command), timeoutMs)
    } catch (error) {
      throw isDenied(error) ? this.#refusal() : error
    }
  }

  /** Throws if the user may not use `key` as the job will. It changes nothing. */
  async check(key: string): Promise<void> {
    await this.send(key, ['EVAL', PROBE, '1', key, JSON.stringify(this.#definition.commands)])
  }

  #refusal(): MillraceError {
    const { pattern, holds, commands } = this.#definition
    const { name, mode } = this.#connection
    const user = this.#connection.readUrl()?.username ?? this.#connection.username ?? 'default'
    const rights = ['EVAL', ...commands.map(([command]) => command!)].map((command) => `+${command.toLowerCase()}`)
    const where = mode === 'Cluster' || mode === 'Sentinel' ? ' on every node' : ''
    return new MillraceError(
      'DatabaseAccessDenied',
      `The job ${holds} in ${pattern}, which the user ${user} of the Redis connection "${name}" may not use. Have an administrator run${where}: ACL SETUSER ${user} ~${pattern} ${rights.join(' ')}`,
      { retriable: true },
    )
  }
}
