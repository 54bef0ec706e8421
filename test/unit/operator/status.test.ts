import { expect, test } from 'vitest'
import { statusOf } from '../../../src/operator/status.ts'

const NOW = new Date('2026-01-01T00:00:00Z')
const LATER = new Date('2026-01-02T00:00:00Z')
const PROGRESS = { revision: 'new', state: 'Running', executors: 2 }
const OBSERVED = {
  outcome: { kind: 'applied', revision: 'new', executors: 2 },
  driver: { metadata: { labels: { 'millrace.dev/revision': 'deployed' } }, status: { readyReplicas: 1 } },
}
const STALLED = { outcome: { kind: 'stalled', reason: 'InvalidSpec', message: 'x'.repeat(10_000) } }
const QUOTA = { status: { conditions: [{ type: 'ReplicaFailure', status: 'True', message: 'exceeded quota' }] } }

const status = ({ progress, observed, previous, now = NOW }) => {
  const job = { metadata: { generation: 3 }, status: { ...previous, progress: { ...PROGRESS, ...progress } } }
  return statusOf(job, { ...OBSERVED, ...observed }, now)
}

test.for([
  ['all is well', {}, 'Running Ready Running'],
  ['an executor is missing', { progress: { executors: 1 } }, 'Running Reconciling WaitingForExecutors'],
  ['the driver is starting', { progress: { state: 'Starting' } }, 'Pending Reconciling DriverStarting'],
  ['the driver waits', { progress: { state: 'Blocked', reason: 'NoTopic' } }, 'Blocked Reconciling NoTopic'],
  [
    'the driver failed',
    { progress: { state: 'Failed', reason: 'Bug' }, observed: { driver: undefined } },
    'Failed Stalled Bug',
  ],
  ['an old revision failed', { progress: { revision: 'old', state: 'Failed' } }, 'Pending Reconciling DriverNotReady'],
  ['the driver died without a word', { observed: { driver: undefined } }, 'Pending Reconciling DriverNotReady'],
  ['a quota refuses pods', { observed: { executors: QUOTA } }, 'Pending Reconciling PodsRefused'],
  ['the spec is bad', { observed: STALLED }, 'Failed Stalled InvalidSpec'],
])('exactly one condition holds when %s', ([, given, expected]) => {
  const { phase, conditions } = status(given)
  const holding = conditions.filter((condition) => condition.status === 'True')
  expect(holding.map(({ type, reason }) => `${phase} ${type} ${reason}`)).toEqual([expected])
})

test('time alone changes nothing, and only conditions that flip get a new time', () => {
  const previous = status({})
  expect(status({ previous, now: LATER })).toEqual(previous)
  const { conditions } = status({ previous, now: LATER, observed: STALLED })
  expect(conditions.map(({ lastTransitionTime }) => new Date(lastTransitionTime))).toEqual([LATER, NOW, LATER])
})

test('a stalled job keeps the revision that is deployed, and its message is bounded', () => {
  const { revision, observedGeneration, conditions } = status({ observed: STALLED, previous: { revision: 'older' } })
  expect({ revision, observedGeneration }).toEqual({ revision: 'deployed', observedGeneration: 3 })
  expect(conditions[0].message).toHaveLength(2000)
})
