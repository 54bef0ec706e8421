// The process in which `millrace validate` builds a job's graph. Building it runs the job's own code, which must not
// reach outside: Node's permissions keep it from files and programs, and it gets no module or global that has a socket.

import { writeSync } from 'node:fs'
import { registerHooks } from 'node:module'
import { text } from 'node:stream/consumers'
import { toFailure } from '../../common/errors.ts'
import { entryUrl } from '../../common/own-files.ts'
import { loadJob } from '../graph/load.ts'
import { warningsOfGraph } from '../graph/warnings.ts'
import type { GraphFindings, GraphRequest } from './check-graph.ts'

/** The compiled module's first line imports `node:module`, and needs only `createRequire` of it. */
const NO_REQUIRE = 'data:text/javascript,export const createRequire = () => () => { throw new Error() }'
const WAYS_OUT = ['getBuiltinModule', 'binding', '_linkedBinding', 'dlopen', 'kill', '_kill', '_debugProcess', 'execve']

const { module, settings, startingLate } = JSON.parse(await text(process.stdin)) as GraphRequest
let hasReadVariable = false

registerHooks({
  resolve(specifier, context, next) {
    if (context.parentURL !== module.url && !context.parentURL?.startsWith('data:')) return next(specifier, context)
    if (specifier === 'node:module') return { url: NO_REQUIRE, shortCircuit: true }
    if (specifier === entryUrl('api').href) return next(specifier, context)
    // The loader then falls back to Millrace's own zod, which is not outside code.
    throw new Error(`It imports ${specifier}.`)
  },
})
for (const name of ['fetch', 'WebSocket', 'EventSource']) Reflect.deleteProperty(globalThis, name)
for (const name of WAYS_OUT) Reflect.deleteProperty(process, name)
for (const name of ['stdin', 'stdout', 'stderr'])
  Object.defineProperty(process, name, { value: { write: () => true, once() {}, removeListener() {} } })
await import('../../index.ts')
// Node reads variables too, as it loads modules.
const isReadByNode = () => new Error().stack!.split('\n')[3]!.includes('node:')
process.env = new Proxy({}, { get: () => void (hasReadVariable ||= !isReadByNode()) })

const findings = await loadJob(module, settings).then(
  ({ program }): GraphFindings => ({ warnings: warningsOfGraph(program, startingLate) }),
  (error: unknown): GraphFindings | undefined => {
    const { code, message } = toFailure(error)
    // With its variables, the job might have built another graph.
    return code === 'InvalidJob' && !hasReadVariable ? { problem: message, warnings: [] } : undefined
  },
)
if (findings) writeSync(3, JSON.stringify(findings))
process.exit()
