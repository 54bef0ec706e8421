// Installs the locked dependencies unless they are already there. Runs before Node 24 is, so it stays plain.
import { spawnSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'

const stamp = 'node_modules/.millrace-lock-hash'
const wanted = createHash('sha256').update(readFileSync('package-lock.json')).digest('hex')

if (!existsSync(stamp) || readFileSync(stamp, 'utf8') !== wanted) {
  console.error('Installing dependencies, Node 24 among them...')
  const flags = ['--include=dev', '--no-audit', '--no-fund', '--loglevel=error']
  const { status } = spawnSync('npm', ['ci', ...flags], { stdio: ['ignore', 2, 2] })
  if (status !== 0) process.exit(status ?? 1)
  if (!existsSync('node_modules/node/bin/node')) {
    console.error("Node 24 was not installed, because npm may not run install scripts. Unset npm's ignore-scripts.")
    process.exit(1)
  }
  writeFileSync(stamp, wanted)
}
