import { readdirSync, rmSync } from 'node:fs'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { Checkpointer } from '../../../src/runtime/checkpoint/checkpointer.ts'
import { decodeCheckpoint, encodeCheckpoint } from '../../../src/runtime/checkpoint/record.ts'
import { encodePointer, Relocation } from '../../../src/runtime/checkpoint/relocation.ts'
import { FileStore } from '../../../src/runtime/checkpoint/stores/file.ts'
import { positionsAt } from '../../../src/runtime/core/plan.ts'
import { scratch } from '../../support/job.ts'
import { MemoryStore } from '../../support/memory-store.ts'
import { describeStoreContract } from '../../support/store-contract.ts'

describeStoreContract('a folder', async () => {
  const folder = scratch()
  return () => new FileStore(folder)
})

const driverOn = (store, stop = new AbortController().signal, tenure) =>
  new Checkpointer({ store, tenure, job: { namespace: 'n', name: 'j' }, stop, onProblem() {} })
const at = (id, sources = []) => ({ committed: { batch: { id, time: id * 1000 }, sources, keyGroups: 128 } })

describe('the checkpointer', () => {
  it('fences the driver before, and keeps the job id and the position', async () => {
    const store = new MemoryStore()
    const [first, second] = [driverOn(store), driverOn(store)]
    const { job } = await first.claim()
    await first.save(at(1))
    expect(await second.claim()).toMatchObject({ epoch: 2, job, ...at(1) })
    await expect(first.save(at(2))).rejects.toMatchObject({ code: 'Fenced' })
    await expect(first.confirm()).rejects.toMatchObject({ code: 'Fenced' })
    expect(JSON.parse(store.text).batch.id).toBe(1)
  })

  it.each(['request lost', 'answer lost'])('writes once when there is a %s', async (fault) => {
    const store = new MemoryStore()
    const faults = [fault, undefined, fault]
    store.nextFault = () => faults.shift()
    const driver = driverOn(store)
    await driver.claim()
    await driver.save(at(1))
    expect(store.history.map((text) => JSON.parse(text))).toMatchObject([
      { epoch: 1, ...at(0).committed },
      { epoch: 1, ...at(1).committed },
    ])
  })

  it('goes on when only the token has moved, and stops when the text has', async () => {
    const store = new MemoryStore()
    const driver = driverOn(store)
    await driver.claim()
    store.version++
    await driver.save(at(1))
    await store.write(store.text.replace('1000', '2000'), String(store.version))
    await expect(driver.save(at(2))).rejects.toMatchObject({ code: 'CheckpointChanged' })
  })

  it('never takes over from a newer rollout, even one that claims just after the check', async () => {
    const store = new MemoryStore()
    const stop = new AbortController()
    const newer = driverOn(store)
    const answers = [() => newer.claim().then(() => true), async () => (stop.abort(), false)]
    const tenure = { mayClaim: () => answers.shift()(), checkFreshStart() {} }
    expect(await driverOn(store, stop.signal, tenure).claim()).toBeUndefined()
    await newer.save(at(1))
    expect(JSON.parse(store.text).epoch).toBe(1)
  })

  it.each([
    ['a commit', (driver) => driver.save(at(2)), 2],
    ['an idle look', (driver) => driver.confirm(), 1],
  ])('writes a vanished checkpoint back at %s, if it is the current driver', async (_, act, id) => {
    const store = new MemoryStore()
    const answers = [true, false]
    const tenure = { mayClaim: () => true, checkFreshStart() {}, mayWriteBack: () => answers.shift() }
    const driver = driverOn(store, undefined, tenure)
    const { job } = await driver.claim()
    await driver.save(at(1))
    await store.write(undefined, String(store.version))
    await act(driver)
    expect(JSON.parse(store.text)).toMatchObject({ job, epoch: 1, batch: { id } })

    await store.write(undefined, String(store.version))
    await expect(act(driver)).rejects.toMatchObject({ code: 'CheckpointChanged' })
    expect(store.text).toBeUndefined()
  })

  it('gives a job whose checkpoint was deleted a new id, which fences the old driver too', async () => {
    const folder = scratch()
    const first = driverOn(new FileStore(folder))
    const before = await first.claim()
    rmSync(folder, { recursive: true })
    expect((await driverOn(new FileStore(folder)).claim()).job.id).not.toBe(before.job.id)
    await expect(first.save(at(1))).rejects.toMatchObject({ code: 'Fenced' })
    expect(readdirSync(folder)).toEqual(['checkpoint-1.json'])
  })
})

describe('a store of a megabyte', () => {
  const reading = (count, perTopic) => {
    const partitions = Array.from({ length: count }, (_, index) => ({
      topic: `company.department.events.v1.${Math.floor(index / perTopic)}`,
      topicId: 'f'.repeat(32),
      partition: index % perTopic,
      offset: 0,
      leaderEpoch: 0,
    }))
    return at(0, [{ name: 'in', subscription: 's', awaited: [], partitions }])
  }
  const claimed = async () => {
    const store = Object.assign(new MemoryStore(), { maxBytes: 1_040_000 })
    const driver = driverOn(store)
    await driver.claim()
    return { store, driver }
  }

  it.each([10_000, 5])('fits 10,000 partitions, %i to a topic', async (perTopic) => {
    const { store, driver } = await claimed()
    await driver.save(reading(10_000, perTopic))
    expect(decodeCheckpoint(store.text, 'here').committed.sources[0].partitions).toHaveLength(10_000)
  })

  it('refuses start offsets that fit now, but would not once they have grown', async () => {
    const { store, driver } = await claimed()
    await expect(driver.save(reading(25_000, 25_000))).rejects.toMatchObject({ code: 'CheckpointTooLarge' })
    expect(store.history).toHaveLength(1)
  })
})

describe('the stored record', () => {
  const offset = fc.maxSafeNat()
  const position = fc.record(
    { offset, leaderEpoch: fc.integer({ min: -1 }), until: offset, pieces: fc.integer({ min: 2 }), end: offset },
    { requiredKeys: ['offset', 'leaderEpoch'] },
  )
  const topics = fc.uniqueArray(
    fc.tuple(fc.constantFrom('a', '7', '__proto__', 'constructor'), fc.array(position, { minLength: 1 })),
    { selector: ([name]) => name },
  )
  const checkpoint = topics.map((entries) => {
    const partitions = entries.flatMap(([topic, all]) =>
      all.map((one, partition) => ({ topic, topicId: 'id', partition, ...one })),
    )
    const sources = [{ name: 'in', subscription: 's', awaited: ['b'], partitions }]
    return {
      job: { namespace: 'n', name: 'j', id: 'i' },
      epoch: 3,
      writeId: 'w',
      ...at(1, positionsAt('start', sources)),
      inFlight: { id: 2, time: 3, attempt: 0, codeHash: 'h', sources },
    }
  })

  it('reads back as it was written', () => {
    fc.assert(
      fc.property(
        checkpoint,
        (record) => expect(decodeCheckpoint(encodeCheckpoint(record), 'here')).toEqual(record) && true,
      ),
    )
  })

  it('is refused when it spells a partition in two ways', () => {
    const [record] = fc.sample(
      checkpoint.filter(({ inFlight }) => inFlight.sources[0].partitions.length > 0),
      1,
    )
    const text = encodeCheckpoint(record).replace('"0":', '"00": 1, "0":')
    expect(() => decodeCheckpoint(text, 'here')).toThrow('cannot be read')
  })

  it('is refused when cut anywhere', () => {
    fc.assert(
      fc.property(checkpoint, fc.nat(), (record, seed) => {
        const text = encodeCheckpoint(record).trim()
        expect(() => decodeCheckpoint(text.slice(0, seed % text.length), 'here')).toThrow(
          'The checkpoint in here cannot be read',
        )
      }),
    )
  })
})

it('a move between two names of one store keeps a commit that lands meanwhile', async () => {
  const [own, store] = [new MemoryStore(), new MemoryStore()]
  await own.write(encodePointer({ store: 'Redis', connection: 'old' }), (await own.read()).token)
  const driver = driverOn(store)
  await driver.claim()
  let commit
  const renamed = {
    read: () => (commit ??= driver.save(at(1))).then(() => store.read()),
    write: (text, token) => store.write(text, token),
  }
  const open = ({ connection }) => ({ old: store, new: renamed })[connection] ?? own
  await new Relocation({ store: 'Redis', connection: 'new' }, open).bringHere()
  expect(JSON.parse(store.text).batch.id).toBe(1)
})
