import { describe, expect, it } from 'vitest'
import { Checkpointer } from '../../src/runtime/checkpoint/checkpointer.ts'

/** What every checkpoint store must do. `create()` gives a function that opens a client on one new, empty checkpoint. */
export function describeStoreContract(name, create) {
  describe(`${name} as a checkpoint store`, () => {
    const write = async (store, text) => store.write(text, (await store.read()).token)

    it('starts empty, and gives any client what was written', async () => {
      const open = await create()
      const store = await open()
      expect((await store.read()).text).toBeUndefined()
      const text = '{"quote":"\\"","text":"größe ✓"}\n'
      expect((await write(store, text)).kind).toBe('written')
      expect((await (await open()).read()).text).toBe(text)
    })

    it('takes the token of its last write for the next', async () => {
      const store = await (await create())()
      let { token } = await store.read()
      for (const text of ['one', 'two', 'three']) ({ token } = await store.write(text, token))
      expect(await store.read()).toEqual({ text: 'three', token })
    })

    it('refuses every earlier token, and keeps its content', async () => {
      const open = await create()
      const [stale, fresh] = [await open(), await open()]
      const tokens = []
      for (const text of ['one', 'two', 'one', 'four']) {
        tokens.push((await stale.read()).token)
        await write(fresh, text)
        for (const token of tokens) expect(await stale.write('stale', token)).toEqual({ kind: 'conflict' })
        expect((await stale.read()).text).toBe(text)
      }
    })

    it('holds a large checkpoint', async () => {
      const open = await create()
      const text = 'x'.repeat(1_000_000)
      await write(await open(), text)
      expect((await (await open()).read()).text === text).toBe(true)
    })

    it('leaves one of two racing drivers, which has every batch that the other stored', async () => {
      const open = await create()
      const options = { job: { namespace: 'n', name: 'j' }, stop: new AbortController().signal, onProblem() {} }
      const stored = []
      const drive = async () => {
        const driver = new Checkpointer({ ...options, store: await open() })
        for (let { id } = (await driver.claim()).committed.batch, left = 20; left > 0; left--) {
          await driver.save({ committed: { batch: { id: ++id, time: id }, sources: [], keyGroups: 128 } })
          stored.push(id)
        }
        return driver
      }
      const drivers = [drive(), drive()]
      await Promise.allSettled(drivers)
      const ends = await Promise.all(
        drivers.map((driver) =>
          driver
            .then((each) => each.confirm())
            .then(
              () => 'Holds',
              ({ code }) => code,
            ),
        ),
      )
      expect(ends.toSorted((a, b) => a.localeCompare(b))).toEqual(['Fenced', 'Holds'])
      expect(new Set(stored).size).toBe(stored.length)
      expect(JSON.parse((await (await open()).read()).text)).toMatchObject({
        epoch: 2,
        batch: { id: Math.max(...stored) },
      })
    })

    it('lets exactly one of several racing writers win', async () => {
      const open = await create()
      const stores = await Promise.all([open(), open(), open(), open()])
      for (let round = 0; round < 10; round++) {
        const { token } = await stores[0].read()
        const results = await Promise.all(stores.map((store, index) => store.write(`${round}/${index}`, token)))
        const winners = results.flatMap(({ kind }, index) => (kind === 'written' ? `${round}/${index}` : []))
        expect(winners).toEqual([(await stores[0].read()).text])
      }
    })
  })
}
