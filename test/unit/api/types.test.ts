import { spawnSync } from 'node:child_process'
import { expect, it } from 'vitest'

it('types flow through every operator, pair operators need pairs, and the examples compile', () => {
  const { status, stdout } = spawnSync('node_modules/.bin/tsc', ['--project', 'test/types'], { encoding: 'utf8' })
  expect({ status, stdout }).toEqual({ status: 0, stdout: '' })
})
