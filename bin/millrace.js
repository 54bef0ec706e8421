#!/usr/bin/env node
// Plain JavaScript that older Nodes can run, so that they can hand over to Node 24.
import { spawn } from 'node:child_process'
import { existsSync } from 'node:fs'
import { createRequire } from 'node:module'
import { constants } from 'node:os'
import { dirname, join } from 'node:path'

function fail(message) {
  console.error(`millrace: ${message}`)
  process.exit(1)
}

function runUnderNode24() {
  const node = join(dirname(createRequire(import.meta.url).resolve('node/package.json')), 'bin', 'node')
  if (!existsSync(node)) {
    fail(
      `needs Node 24, and this is ${process.version}. Install it, or let the npm package "node" run its install script.`,
    )
  }
  console.error(
    `millrace: Node ${process.version} is older than 24; running under Node 24 from the npm package "node".`,
  )
  // The channel closes when this process is killed, which tells the child to die with it.
  const child = spawn(node, [...process.execArgv, ...process.argv.slice(1)], {
    stdio: ['inherit', 'inherit', 'inherit', 'ipc'],
    env: { ...process.env, MILLRACE_RELAUNCHED: '1' },
  })
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => child.kill(signal))
  child.on('exit', (status, signal) => process.exit(status ?? 128 + constants.signals[signal]))
}

if (Number.parseInt(process.versions.node, 10) < 24) {
  runUnderNode24()
} else {
  if (process.env.MILLRACE_RELAUNCHED && process.channel) {
    delete process.env.MILLRACE_RELAUNCHED
    process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'))
    if (!process.connected) process.exit(1)
  }
  const main = new URL('../dist/cli/main.js', import.meta.url)
  if (!existsSync(main)) fail('not built yet. Run `npm run build`.')
  await import(main.href)
}
