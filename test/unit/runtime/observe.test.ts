import { expect, it } from 'vitest'
import { withoutRecordContent } from '../../../src/runtime/driver/observe/history.ts'
import { verdictOf } from '../../../src/runtime/driver/observe/verdict.ts'

const verdict = (progress, offsets = [], running?) =>
  verdictOf({
    progress: { state: 'Running', rate: 100, load: 90, ...progress },
    intervalMs: 1000,
    backlogs: offsets.map((left, index) => ({ time: index * 1000, offsets: left })),
    running,
  })

it.each([
  ['less than a batch behind', verdict({}, [0, 90]), { level: 'well' }],
  ['gaining 100 a second', verdict({}, [6300, 6200, 6100, 6000]), { level: 'behind', catchUpSeconds: 60 }],
  ['gaining after a burst', verdict({}, [0, 6200, 6100, 6000]), { catchUpSeconds: 60 }],
  [
    'losing',
    verdict({}, [500, 600, 700]),
    { title: 'Behind, and not catching up', detail: expect.stringContaining('add executors') },
  ],
  ['held back', verdict({ load: 5 }, [500, 600, 700]), { detail: expect.stringContaining('a rate limit') }],
  ['blocked', verdict({ state: 'Blocked', message: 'No broker.' }), { level: 'stuck', detail: 'No broker.' }],
  [
    'in an output that does not end',
    verdict({}, [], { forMs: 31_000, detail: { id: 7, outputs: [{ name: 'orders', state: 'running' }] } }),
    { level: 'stuck', detail: expect.stringMatching(/^Batch 7 .* in orders/) },
  ],
])('the verdict on a job that is %s', (_, actual, expected) => {
  expect(actual).toMatchObject(expected)
})

it.each([
  'map failed at job.ts:3, on key "planted": no',
  'map failed at job.ts:3, on key ["a: b","planted"]: no',
  'toPostgres failed at job.ts:9: invalid input syntax for type integer: "planted, and cut sh',
  'toPostgres failed at job.ts:9: invalid input syntax for type integer: "planted"',
  `orders/0 at offset 3 cannot be decoded: Unexpected token 'p', "planted"... is not valid JSON`,
])('the dashboard leaves the record out of: %s', (message) => {
  const shown = withoutRecordContent(message)
  expect(shown).not.toContain('planted')
  expect(shown).toContain(message.slice(0, 20))
})
