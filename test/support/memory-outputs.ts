// Outputs for the simulation, one for each way of writing exactly once. Every call takes a moment, so that an executor
// which has been given up can still commit.
import { MillraceError } from '../../src/common/errors.ts'
import { pause } from '../../src/common/time.ts'
import { bufferedWriter } from '../../src/runtime/core/sink.ts'

const moment = () => pause(3)
const transient = (message) => Object.assign(new Error(message), { retriable: true })

/** A store for `toTransactional`, whose transactions run one at a time. */
export class MemoryDatabase {
  rows = []
  /** Gives each commit's fate: 'request lost', 'answer lost', or anything else for none. */
  nextFault = () => undefined
  #markers = new Map()
  #last = Promise.resolve()

  store({ hasSavepoints }) {
    const keyOf = ({ output, part }) => `${output} ${part}`
    const savepoint = async (tx, work) => {
      const { length } = tx.rows
      await work().catch((error) => ((tx.rows.length = length), Promise.reject(error)))
    }
    return {
      transaction: (work) => {
        const done = this.#last.then(() => this.#run(work))
        this.#last = done.catch(() => {})
        return done
      },
      advance: (tx, marker) => {
        if (this.#markers.get(keyOf(marker))?.batchId >= marker.batchId) return false
        tx.marker = [keyOf(marker), { ...marker }]
        return true
      },
      isMarked: ({ output, batchId }) =>
        this.#markers.values().some((marker) => marker.output === output && marker.batchId >= batchId),
      writeCounts: (tx, _marker, counts) => (tx.marker[1].counts = counts),
      readCounts: (_tx, marker) => this.#markers.get(keyOf(marker)).counts,
      savepoint: hasSavepoints ? savepoint : undefined,
    }
  }

  async #run(work) {
    const tx = { rows: [] }
    await work(tx)
    await moment()
    const fault = this.nextFault()
    if (fault === 'request lost') throw transient(fault)
    this.rows.push(...tx.rows)
    if (tx.marker) this.#markers.set(...tx.marker)
    if (fault === 'answer lost') throw transient(fault)
  }
}

/** Transactions as Kafka has them: a slot's newest epoch fences all before it. */
export class MemoryCluster {
  #written = []
  #epochs = []

  itemsOf(name) {
    return this.#written.flatMap(({ output, items }) => (output === name ? items : []))
  }

  /** What one process has of the cluster. Its sinks share their markers. */
  connect() {
    const grants = []
    const fence = async (slots) => {
      await moment()
      for (const slot of slots) grants[slot] = { slot, epoch: (this.#epochs[slot] = (this.#epochs[slot] ?? 0) + 1) }
    }
    const markers = {
      id: 'memory',
      recover: async (_job, batch, slots) => {
        await fence(slots)
        await moment()
        return this.#written.flatMap(({ batchId, output, part }) => (batchId === batch ? [[output, part]] : []))
      },
      lastBatch: async () => Math.max(0, ...this.#written.map(({ batchId }) => batchId)),
      renew: (_job, _slots, moved) => fence(moved).then(() => moved.length > 0),
      grantOf: (slot) => grants[slot],
    }
    const writerOf = (output) => (context) =>
      bufferedWriter(context, async (items, { batchId }, _origins, part) => {
        await moment()
        const { slot, epoch } = context.grants.get(markers.id)
        if (this.#epochs[slot] !== epoch) throw new MillraceError('ProducerFenced', 'fenced', { retriable: true })
        this.#written.push({ batchId, output, part, items })
      })
    return (output) => ({ markers, writer: writerOf(output) })
  }
}

/** A target without transactions: cores write drafts, and the driver publishes them after the commit. */
export class MemoryFolder {
  #drafts = []
  #published = new Set()

  get items() {
    return [...this.#published].flatMap((draft) => this.#drafts[draft])
  }

  sink = {
    writer: (context) => {
      const own = []
      const writePart = async (items) => void own.push(this.#drafts.push(items) - 1)
      return { ...bufferedWriter(context, writePart), prepare: async () => own.splice(0) }
    },
    coordinator: {
      commit: async (drafts) => {
        for (const draft of drafts) await moment().then(() => this.#published.add(draft))
      },
    },
  }
}
