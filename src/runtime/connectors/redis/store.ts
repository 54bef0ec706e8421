import { invalidJob, wrongResult } from '../../../api/checks.ts'
import { numberText, UnfitValue, wellFormed } from '../../../api/exact-values.ts'
import type { Marker, RedisTx, TransactionalStore } from '../../../api/transactional.ts'
import { MillraceError } from '../../../common/errors.ts'
import type { Connection } from '../../connections/find.ts'
import { OwnKeys } from '../../connections/own-keys.ts'
import { type RedisArgument, type RedisClient, redisSession } from '../../connections/redis.ts'
import type { Session } from '../../connections/session.ts'

/**
 * ARGV is the marker's field and batch id, then each command as its length and its words. A script runs alone, so
 * checking the marker and writing are one step. As in MULTI, a command that fails does not undo or stop the others.
 * Only if the very first is unknown or forbidden, which is a mistake in the job, is the marker set back and nothing lost.
 * Asking about each command beforehand is no option: in Redis 7, `acl_check_cmd` can crash the server on too few arguments.
 *
 * KEYS[2] never exists. Naming it makes a cluster refuse the whole script while the slot moves, and not single commands.
 * Without a marker it is written and removed, so that a full or read-only server does the same.
 */
const SCRIPT = `local before = 0
if ARGV[1] ~= '' then
  before = redis.call('HGET', KEYS[1], ARGV[1]) or 0
  if tonumber(before) >= tonumber(ARGV[2]) then return {} end
  redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
else
  redis.call('HSET', KEYS[2], '', '')
  redis.call('HDEL', KEYS[2], '')
end
local function isMistake(reason)
  return reason:find('Unknown .*command') or reason:find('user executing the script') or reason:find('ACL failure') or reason:find('NOPERM')
end
local at, failure = 3, {}
while at <= #ARGV do
  local length = tonumber(ARGV[at])
  local reply = redis.pcall(unpack(ARGV, at + 1, at + length))
  if type(reply) == 'table' and reply.err and #failure == 0 then
    failure = { ARGV[at + 1] .. ': ' .. reply.err }
    if at == 3 and isMistake(reply.err) then
      if ARGV[1] ~= '' then redis.call('HSET', KEYS[1], ARGV[1], before) end
      return { failure[1], 'stopped' }
    end
  end
  at = at + length + 1
end
return failure`

const MARKERS = {
  pattern: 'millrace:markers:v1:*',
  holds: 'marks what it has written',
  commands: [['HGET', '0'], ['HSET', '0', '0'], ['HDEL', '0'], ['HVALS']],
}

/** Lua cannot unpack many more. */
const MAX_WORDS = 7000
const SCRIPT_TIMEOUT_MS = 30_000

interface Queue extends RedisTx {
  marker?: Marker
}

export class RedisOutput implements TransactionalStore<Queue> {
  readonly #session: Session<RedisClient>
  readonly #markers: OwnKeys
  readonly #tag: string
  readonly #isCluster: boolean

  constructor(connection: Connection<'redis'>, hashTag: string | undefined) {
    this.#isCluster = connection.mode === 'Cluster'
    if (hashTag === undefined ? this.#isCluster : !/^[^{}]+$/.test(hashTag)) {
      throw invalidJob(
        'toRedis() on a cluster needs the option hashTag, without braces, since it can be atomic in only one slot. Put {that tag} in every key.',
      )
    }
    this.#tag = hashTag === undefined ? '' : `{${hashTag}}`
    this.#session = redisSession(connection)
    this.#markers = new OwnKeys(this.#session, connection, MARKERS)
  }

  async transaction(work: (tx: Queue) => Promise<void>): Promise<void> {
    const words: RedisArgument[] = []
    let isOpen = true
    const tx: Queue = {
      command: (name, ...args) => {
        if (!isOpen) throw wrongResult('A command was queued after its toRedis function had ended.')
        for (const word of [String(args.length + 1), ...this.#checked([name, ...args])]) words.push(word)
      },
    }
    await work(tx).finally(() => (isOpen = false))
    const { marker } = tx
    const key = this.#markersOf(marker ?? { jobId: '', output: '' })
    const command = [
      'EVAL',
      SCRIPT,
      '2',
      key,
      `${key}:absent`,
      String(marker?.part ?? ''),
      String(marker?.batchId ?? 0),
    ] as RedisArgument[]
    const [failure, stopped] = (await this.#markers.send(key, command.concat(words), SCRIPT_TIMEOUT_MS)) as string[]
    if (failure === undefined) return
    const outcome = stopped
      ? "Nothing of the partition has been written. Change the command, or the user's ACL."
      : `The partition's other commands have run${marker ? ', and it will not be written again' : ''}.`
    throw new MillraceError('RedisCommandFailed', `Redis refused ${failure}. ${outcome}`)
  }

  /** The marker is only noted here, since the script checks and moves it together with the commands. */
  advance(tx: Queue, marker: Marker): boolean {
    tx.marker = marker
    return true
  }

  /** The function runs in every attempt, since only the script knows whether its part is marked. So it counts in each. */
  writeCounts(): void {}

  async isMarked(marker: Omit<Marker, 'part'>): Promise<boolean> {
    const key = this.#markersOf(marker)
    const batches = (await this.#markers.send(key, ['HVALS', key])) as string[]
    return batches.some((batchId) => Number(batchId) >= marker.batchId)
  }

  classify(error: unknown): 'fatal' | undefined {
    return error instanceof MillraceError && ['RedisCommandFailed', 'InvalidJob'].includes(error.code)
      ? 'fatal'
      : undefined
  }

  /** For `millrace doctor`. Throws if the markers could not be written, and changes nothing. */
  checkAccess(): Promise<void> {
    return this.#markers.check(this.#markersOf({ jobId: '', output: '' }))
  }

  close(): void {
    this.#session.close()
  }

  #markersOf({ jobId, output }: Pick<Marker, 'jobId' | 'output'>): string {
    return `millrace:markers:v1:${this.#tag}${jobId}:${output}`
  }

  #checked(command: readonly unknown[]): RedisArgument[] {
    if (command.length > MAX_WORDS) throw wrongResult(`A command can have at most ${MAX_WORDS} arguments. Split it.`)
    const words = command.map((word, index) => {
      try {
        return argumentOf(word)
      } catch (error) {
        throw error instanceof UnfitValue
          ? wrongResult(`Argument ${index} of ${String(command[0])} ${error.message}.`)
          : error
      }
    })
    if (this.#isCluster && /\{[^}]*\}/.exec(String(words[1]))?.[0] !== this.#tag)
      throw invalidJob(
        `A key of ${String(words[0])} lacks the output's hash tag ${this.#tag}, so it may be in another slot.`,
      )
    return words
  }
}

function argumentOf(word: unknown): RedisArgument {
  if (typeof word === 'string') return wellFormed(word)
  // Copied, since the command is sent later and the function may use its buffer again.
  if (word instanceof Uint8Array) return Buffer.from(word)
  if (typeof word === 'bigint') return String(word)
  if (Number.isFinite(word)) return numberText(word as number)
  throw wrongResult(
    `A command's arguments must be strings, numbers or Buffers, and one is ${word === null || typeof word === 'number' ? String(word) : typeof word}.`,
  )
}
