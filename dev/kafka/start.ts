import { spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { hasDocker, succeeds } from '../tools.ts'
import { startContainerKafka } from './container.ts'
import { JARS } from './jars.ts'
import { startJavaKafka } from './java.ts'

function javaVersion() {
  const { stderr } = spawnSync('java', ['-version'], { encoding: 'utf8' })
  return Number(/version "(\d+)/.exec(stderr ?? '')?.[1] ?? 0)
}

/** Undefined if a broker can be started here. */
export function whyNoKafka() {
  if (hasDocker()) return undefined
  const missing = []
  if (javaVersion() < 17) missing.push('Java 17 or later')
  if (!existsSync(JARS) && !succeeds('sh', '-c', 'command -v mvn')) missing.push('Maven')
  if (missing.length === 0) return undefined
  return `Kafka cannot be started here. Install ${missing.join(' and ')}, or install and start Docker.`
}

/** One real broker on loopback: in Docker where an engine answers, and otherwise on Java. */
export async function startKafka() {
  const reason = whyNoKafka()
  if (reason) throw new Error(reason)
  return hasDocker() ? startContainerKafka() : startJavaKafka()
}
