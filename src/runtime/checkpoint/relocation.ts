import { z } from 'zod'
import type { CheckpointStore, Stored } from '../../api/checkpoint-store.ts'
import { MillraceError, messageOf } from '../../common/errors.ts'
import { STORES } from '../../spec/checkpoint.ts'
import type { StorePlace } from '../../spec/settings.ts'
import { decodeCheckpoint } from './record.ts'

const pointerSchema = z.object({
  version: z.literal(1),
  movedTo: z.object({ store: z.enum(STORES), connection: z.string().optional() }),
})

/** What a store holds in place of a checkpoint that is kept elsewhere. */
export function encodePointer({ store, connection }: StorePlace): string {
  return `${JSON.stringify({ version: 1, movedTo: { store, connection } })}\n`
}

export function decodePointer(text: string | undefined): StorePlace | undefined {
  try {
    return pointerSchema.safeParse(JSON.parse(text ?? 'null')).data?.movedTo
  } catch {
    return undefined
  }
}

const OWN: StorePlace = { store: 'ConfigMap' }
const MAX_HOPS = 8
const MAX_RACES = 20

const isSame = (a: StorePlace, b: StorePlace) => a.store === b.store && a.connection === b.connection

/**
 * Brings the checkpoint to the store that the manifest names. The job's own ConfigMap or file always says where it is,
 * so a changed or emptied store is never taken for a new job.
 */
export class Relocation {
  readonly #wanted: StorePlace
  readonly #open: (place: StorePlace) => CheckpointStore
  readonly #stores = new Map<string, CheckpointStore>()

  constructor(wanted: StorePlace, open: (place: StorePlace) => CheckpointStore) {
    this.#wanted = wanted
    this.#open = open
  }

  get store(): CheckpointStore {
    return this.#storeAt(this.#wanted)
  }

  /** Safe to repeat after a crash at any point. Returns where the checkpoint came from, if it was moved. */
  async bringHere(): Promise<string | undefined> {
    for (let races = 0; races < MAX_RACES; races++) {
      const found = await this.find()
      if (found === undefined || isSame(found.place, this.#wanted)) return undefined
      const from = this.#storeAt(found.place)
      const text = found.text!
      const present = await this.store.read()
      // If both places are one store, a commit since `found` would be overwritten by the copy.
      if ((await from.read()).token !== found.token) continue
      this.#checkReplaceable(present, text, from)
      const copy = await this.store.write(text, present.token)
      if (copy.kind === 'conflict') continue
      // Two connections may lead to one store, and then only the pointer has to change.
      if (
        found.place.store === this.#wanted.store &&
        (await from.read()).token === copy.token &&
        present.token === found.token
      ) {
        await this.leavePointer()
        return from.location
      }
      // This fences the driver that uses the old store, and fails if that one has moved on meanwhile.
      if ((await from.write(encodePointer(this.#wanted), found.token)).kind === 'written') return from.location
    }
    const message = 'The checkpoint cannot be moved while another driver keeps writing it. Stop that one.'
    throw new MillraceError('CheckpointBusy', message, { retriable: true })
  }

  /** Call it once the wanted store holds a checkpoint. */
  async leavePointer(): Promise<void> {
    if (isSame(this.#wanted, OWN)) return
    const own = this.#storeAt(OWN)
    const { text, token } = await own.read()
    const pointer = encodePointer(this.#wanted)
    if (text !== pointer && (text === undefined || decodePointer(text))) await own.write(pointer, token)
  }

  async close(): Promise<void> {
    await Promise.allSettled(Array.from(this.#stores.values(), async (store) => store.close?.()))
  }

  /** Where the checkpoint is now; undefined for a new job. It only reads. */
  async find(): Promise<(Stored & { place: StorePlace }) | undefined> {
    const own = this.#storeAt(OWN)
    let found = { ...(await own.read()), place: OWN }
    if (found.text === undefined) found = { ...(await this.store.read()), place: this.#wanted }
    if (found.text === undefined) return undefined
    for (let hops = 0, place = decodePointer(found.text); place !== undefined; place = decodePointer(found.text)) {
      const store = this.#storeAt(place)
      found = { ...(await store.read()), place }
      if (found.text !== undefined && ++hops < MAX_HOPS) continue
      const message = `The job's checkpoint should be in ${store.location}, and is not. Restore it, or correct the connection. To start afresh, delete the note of it in ${own.location}.`
      throw new MillraceError('CheckpointMissing', message)
    }
    return found
  }

  /** Only the copy that an interrupted move has left may be overwritten, and not a later checkpoint or another job's. */
  #checkReplaceable(present: Stored, text: string, from: CheckpointStore): void {
    const moving = decodeCheckpoint(text, from.location)
    if (present.text === undefined || decodePointer(present.text)) return
    const { job, epoch } = decodeCheckpoint(present.text, this.store.location)
    if (job.id === moving.job.id && epoch <= moving.epoch) return
    const message = `The job has one checkpoint in ${from.location} and another in ${this.store.location}. Delete the one that it should not go on from.`
    throw new MillraceError('CheckpointAmbiguous', message)
  }

  #storeAt(place: StorePlace): CheckpointStore {
    const key = encodePointer(place)
    try {
      if (!this.#stores.has(key)) this.#stores.set(key, this.#open(place))
    } catch (error) {
      if (isSame(place, this.#wanted)) throw error
      throw new MillraceError(
        'CheckpointElsewhere',
        `The job's checkpoint is in its earlier ${place.store} store. Keep what that needs until the job has started once and moved it. ${messageOf(error)}`,
      )
    }
    return this.#stores.get(key)!
  }
}
