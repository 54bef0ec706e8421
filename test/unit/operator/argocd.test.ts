import { readFileSync } from 'node:fs'
import fengari from 'fengari'
import { expect, test } from 'vitest'
import { parse } from 'yaml'
import { statusGiven } from './scene.ts'

const { lauxlib, lua, lualib, to_luastring: bytes } = fengari
const [SCRIPT] = Object.values(parse(readFileSync('examples/gitops/argocd-cm.yaml', 'utf8')).data)

function toLua(value) {
  if (typeof value !== 'object') return value === undefined ? 'nil' : JSON.stringify(value)
  const entries = Array.isArray(value)
    ? value.map(toLua)
    : Object.entries(value).map(([key, inner]) => `${key} = ${toLua(inner)}`)
  return `{${entries.join()}}`
}

/** With only Lua's base library, as in Argo CD. */
function healthOf(job) {
  const state = lauxlib.luaL_newstate()
  lualib.luaL_openlibs(state)
  const source = `string, table, math, os = nil; obj = ${toLua(job)}; return (function() ${SCRIPT as string} end)().status`
  lauxlib.luaL_dostring(state, bytes(source))
  return lua.lua_tojsstring(state, -1)
}

test.for([
  ['Healthy', statusGiven()],
  ['Progressing', undefined],
  ['Progressing', { ...statusGiven(), observedGeneration: 2 }],
  ['Progressing', statusGiven({ driver: null })],
  ['Degraded', statusGiven({ progress: { state: 'Failed' } })],
  ['Suspended', statusGiven({ spec: { suspend: true }, driver: null, executor: null })],
])("Argo CD's health check finds a job %s", ([expected, status]) => {
  expect(healthOf({ metadata: { generation: 3 }, status })).toBe(expected)
})
