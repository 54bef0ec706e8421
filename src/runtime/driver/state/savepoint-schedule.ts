// The savepoints that `spec.savepoints` asks for. They are copied from the log beside the batches, which they never hold up.

import { z } from 'zod'
import { MillraceError, messageOf } from '../../../common/errors.ts'
import { hashOf } from '../../../common/hash.ts'
import { backoff, pause, timestamp } from '../../../common/time.ts'
import type { SavepointSettings } from '../../../spec/settings.ts'
import type { Driver } from '../assemble.ts'
import { writeSavepoint } from './savepoint.ts'

const POLL_MS = 250
/** The index remembers this many savepoints that were taken for a token. Older ones are forgotten, but not deleted. */
const MAX_TOKENS = 100
const SHOWN = 10

const indexSchema = z.object({
  version: z.literal(1),
  taken: z.array(
    z.object({
      name: z.string().regex(/^[\w-]+$/),
      time: z.string(),
      batchId: z.int(),
      bytes: z.int(),
      token: z.string().optional(),
    }),
  ),
  /** These are being written or deleted. Whatever a crash has left of them goes. */
  unfinished: z.array(z.string().regex(/^[\w-]+$/)),
})

type Index = z.output<typeof indexSchema>

/** One job's savepoints, in a folder of its own. Only those that the schedule has taken are ever deleted. */
export class Savepoints {
  readonly #driver: Driver
  readonly #settings: SavepointSettings
  readonly #url: string
  /** Jobs of one name may share the folder, as on two clusters, and none may delete what another has taken. */
  readonly #indexName: string
  readonly #tokenOf: () => string | undefined
  readonly #signal: AbortSignal
  readonly #startedAt = Date.now()
  readonly #ending = new AbortController()
  readonly #loop: Promise<void>
  #index: Index | undefined

  /** It works until `signal` aborts. `tokenOf` gives the token that the job's spec has now. */
  constructor(
    driver: Driver,
    settings: SavepointSettings,
    tokenOf: (() => string | undefined) | undefined,
    signal: AbortSignal,
  ) {
    const { namespace, name, id } = driver.claimed.job
    this.#driver = driver
    this.#settings = settings
    this.#url = `${settings.url}/${namespace}/${name}`
    this.#indexName = `savepoints-${id}.json`
    this.#tokenOf = tokenOf ?? (() => undefined)
    this.#signal = signal
    this.#loop = this.#run(AbortSignal.any([signal, this.#ending.signal]))
  }

  /** For a job that has come to its end by itself: a token that it has not got round to is still served, or this throws. */
  async finish(): Promise<void> {
    this.#ending.abort()
    await this.#loop
    await this.#update(this.#tokenOf())
  }

  async #run(stop: AbortSignal): Promise<void> {
    const { state, progress } = this.#driver
    for (
      let failures = 0;
      !stop.aborted;
      await pause(failures === 0 ? POLL_MS : backoff(failures, 1000, 30_000), stop)
    ) {
      try {
        if (state.isOpen) await this.#update(this.#tokenOf())
        failures = 0
        progress.report('savepoints', undefined)
      } catch (error) {
        failures++
        const message = `A savepoint could not be taken, and is tried again. The job goes on. ${messageOf(error)}`
        if (!stop.aborted) progress.report('savepoints', new MillraceError('SavepointFailed', message), false)
      }
    }
  }

  async #update(token: string | undefined): Promise<void> {
    const { everyMs, keep } = this.#settings
    this.#index ??= await this.#read()
    await this.#cleanUp()
    const { taken } = this.#index
    const lastAt = taken.findLast((each) => each.token === undefined)?.time
    const isOnSchedule =
      everyMs !== undefined && Date.now() >= (lastAt ? Date.parse(lastAt) : this.#startedAt) + everyMs
    if (token !== undefined && !taken.some((each) => each.token === token)) await this.#take(token)
    else if (isOnSchedule) await this.#take(undefined)
    const { scheduled = [], asked = [] } = Object.groupBy(this.#index.taken, (each) =>
      each.token === undefined ? 'scheduled' : 'asked',
    )
    const [expired, forgotten] = [scheduled.slice(0, -keep), asked.slice(0, -MAX_TOKENS)]
    if (expired.length + forgotten.length === 0) return
    const kept = this.#index.taken.filter((each) => !expired.includes(each) && !forgotten.includes(each))
    await this.#write({ taken: kept, unfinished: expired.map(({ name }) => name) })
    await this.#cleanUp()
  }

  async #take(token: string | undefined): Promise<void> {
    const { checkpoints, claimed, state, commits, stateLocation: location, settings, limits, log } = this.#driver
    const time = timestamp(Date.now())
    const name = `${time.replace(/[-:]/g, '')}-${hashOf([claimed.job.id, claimed.epoch, token, Date.now()]).slice(0, 4)}`
    const url = `${this.#url}/${name}`
    await this.#write({ unfinished: [name] })
    using _held = state.holdLog()
    const checkpoint = { ...claimed, committed: checkpoints.stored.committed }
    const bytes = await writeSavepoint({
      url,
      checkpoint,
      location,
      groupIds: settings.groupIds ?? [],
      limits,
      signal: this.#signal,
    })
    // A job that starts from it does not write the rows before it, so they must not be left waiting for their files.
    await commits.untilFlushed(checkpoint.committed, () => checkpoints.stored.committed, this.#signal)
    const batchId = checkpoint.committed.batch.id
    await this.#write({ taken: [...this.#index!.taken, { name, time, batchId, bytes, token }], unfinished: [] })
    log.info({ url, batch: batchId, bytes }, 'Took a savepoint')
  }

  async #cleanUp(): Promise<void> {
    if (this.#index!.unfinished.length === 0) return
    // A write of the index whose answer was lost may have listed one of them as taken.
    const { taken } = (this.#index = { ...this.#index!, taken: (await this.#read()).taken })
    for (const name of this.#index.unfinished.filter((each) => !taken.some((other) => other.name === each))) {
      await this.#driver.checkpointer.confirm()
      await this.#driver.stateLocation.deletePlace(this.#url, name, this.#signal)
    }
    await this.#write({ unfinished: [] })
  }

  async #read(): Promise<Index> {
    const bytes = await this.#driver.stateLocation.openPlace(this.#url).get(this.#indexName, this.#signal)
    const index =
      bytes === undefined
        ? { version: 1 as const, taken: [], unfinished: [] }
        : parseIndex(bytes, `${this.#url}/${this.#indexName}`)
    this.#show(index)
    return index
  }

  async #write(change: Partial<Index>): Promise<void> {
    const { checkpointer, stateLocation } = this.#driver
    const index = { ...this.#index!, ...change }
    await checkpointer.confirm()
    await stateLocation
      .openPlace(this.#url)
      .publish(this.#indexName, () => [Buffer.from(`${JSON.stringify(index, undefined, 2)}\n`)], this.#signal)
    this.#show((this.#index = index))
  }

  #show({ taken }: Index): void {
    const savepoints = taken.slice(-SHOWN).map(({ name, ...rest }) => ({ url: `${this.#url}/${name}`, ...rest }))
    this.#driver.progress.count({ savepoints: savepoints.length > 0 ? savepoints : undefined })
  }
}

function parseIndex(bytes: Buffer, url: string): Index {
  try {
    return indexSchema.parse(JSON.parse(bytes.toString()))
  } catch {
    throw new Error(
      `${url} is damaged, or of a newer Millrace. Delete it; the savepoints that it lists then stay for good.`,
    )
  }
}
