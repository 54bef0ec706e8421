import { expect, test } from 'vitest'
import { cluster, manifestOf } from '../support/cluster/jobs.ts'

const admit = (name, spec) => cluster.apply(manifestOf(name, spec), '--dry-run=server', '-o', 'json')

test.for([
  ['two kinds of code', 'job', { code: { inline: 'a', path: 'b' } }, /spec\.code.*exactly one of inline, configMapRef/],
  ['no code', 'job', { code: {} }, /spec\.code.*exactly one of/],
  ['a variable without a value', 'job', { env: [{ name: 'A' }] }, /spec\.env\[0\].*exactly one of value, valueFrom/],
  ['a name that no Service can have', '1st.job', {}, /metadata\.name must be/],
  ['a name that is too long', 'j'.repeat(57), {}, /at most 56/],
  ['a duration without a unit', 'job', { batchInterval: '5' }, /spec\.batchInterval/],
  ['an unknown field', 'job', { executor: {} }, /unknown field "spec\.executor"/],
])('the API server refuses %s', async ([, name, spec, message]) => {
  await expect(admit(name, spec)).rejects.toThrow(message)
})

test('a valid job is admitted', async () => {
  expect(JSON.parse(await admit('j'.repeat(56))).spec.batchInterval).toBe('1s')
})
