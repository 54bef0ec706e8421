import { randomUUID } from 'node:crypto'
import type { CheckpointStore, JobName, Stored, WriteResult } from '../../../api/checkpoint-store.ts'
import type { Connection } from '../../connections/find.ts'
import { OwnKeys } from '../../connections/own-keys.ts'
import { type RedisClient, redisSession } from '../../connections/redis.ts'
import type { Session } from '../../connections/session.ts'

const COMPARE_AND_SET = `if (redis.call('HGET', KEYS[1], 'token') or '') ~= ARGV[1] then return 0 end
redis.call('HSET', KEYS[1], 'token', ARGV[2], 'checkpoint', ARGV[3])
return 1`

const COMMANDS = [
  ['HGET', 'token'],
  ['HMGET', 'token'],
  ['HSET', 'token', ''],
]

/** One hash for each job, and so one slot in a cluster. */
export class RedisStore implements CheckpointStore {
  readonly location: string
  readonly #session: Session<RedisClient>
  readonly #key: string
  readonly #keys: OwnKeys

  constructor(connection: Connection<'redis'>, { namespace, name }: JobName) {
    this.#key = `millrace:checkpoint:${namespace}:${name}`
    this.location = `the key ${this.#key} of Redis connection "${connection.name}"`
    this.#session = redisSession(connection)
    this.#keys = new OwnKeys(this.#session, connection, {
      pattern: this.#key,
      holds: 'keeps its checkpoint',
      commands: COMMANDS,
    })
  }

  async read(): Promise<Stored> {
    const [text, token] = (await this.#send('HMGET', this.#key, 'checkpoint', 'token')) as (string | null)[]
    return { text: text ?? undefined, token: token ?? '' }
  }

  async write(text: string, token: string): Promise<WriteResult> {
    const next = randomUUID()
    const isWritten = (await this.#send('EVAL', COMPARE_AND_SET, '1', this.#key, token, next, text)) === 1
    return isWritten ? { kind: 'written', token: next } : { kind: 'conflict' }
  }

  /** For `millrace doctor`. Throws if the checkpoint could not be written, and changes nothing. */
  checkAccess(): Promise<void> {
    return this.#keys.check(this.#key)
  }

  close(): void {
    this.#session.close()
  }

  #send(...command: string[]): Promise<unknown> {
    return this.#keys.send(this.#key, command)
  }
}
