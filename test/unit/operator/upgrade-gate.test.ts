import { expect, test } from 'vitest'
import { UpgradeGate } from '../../../src/operator/rollout/upgrade-gate.ts'
import { statusGiven } from './scene.ts'

const [READY, FAILED] = [statusGiven(), statusGiven({ progress: { state: 'Failed' } })]

test.for([
  ['is ready again', READY, 'spec', READY, ['b']],
  ['was ready and has failed', READY, 'spec', FAILED, []],
  ['has been changed by its owner since', READY, 'other', FAILED, ['b']],
  ['was failing already', FAILED, 'spec', FAILED, ['b']],
])('after a job that %s', ([, before, specHash, after, expected]) => {
  const woken = []
  const gate = new UpgradeGate(1, (key) => woken.push(key))
  expect(['a', 'b', 'c'].map((key) => gate.enter(key, 'spec', before))).toEqual([true, false, false])
  gate.review('a', specHash, after)
  expect(woken).toEqual(expected)
})
