import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { cachePath } from '../cache.ts'
import { type Artifact, jarsOf } from '../kafka/jars.ts'
import { freePort } from '../ports.ts'
import { outputOf, startInFolder, startServer } from './process.ts'

const VERSION = '3.9.5'
/** ZooKeeper's own POM leaves the rest for its user to supply. */
const ARTIFACTS: Artifact[] = [
  ['org.apache.zookeeper', 'zookeeper', VERSION],
  ['io.dropwizard.metrics', 'metrics-core', '4.1.12.1'],
  ['org.xerial.snappy', 'snappy-java', '1.1.10.5'],
  ['commons-cli', 'commons-cli', '1.4'],
  ['org.slf4j', 'slf4j-simple', '2.0.13'],
]

export const zooKeeperJars = () => jarsOf(`ZooKeeper ${VERSION}`, cachePath(`zookeeper-${VERSION}`), ARTIFACTS)

async function java(main: string) {
  const jars = await zooKeeperJars()
  return ['-Xmx256m', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-cp', `${jars}/*`, `org.apache.zookeeper.${main}`]
}

export async function startZooKeeper(more: Record<string, string | boolean> = {}) {
  const port = await freePort()
  const command = ['java', ...(await java('server.ZooKeeperServerMain')), './zoo.cfg']
  const server = await startInFolder((cwd) => {
    const settings = {
      dataDir: join(cwd, 'data'),
      clientPort: port,
      clientPortAddress: '127.0.0.1',
      'admin.enableServer': false,
      forceSync: 'no',
      ...more,
    }
    writeFileSync(
      join(cwd, 'zoo.cfg'),
      Object.entries(settings)
        .map((setting) => `${setting.join('=')}\n`)
        .join(''),
    )
    return () => startServer(command, /Using checkIntervalMs/, { cwd })
  })
  return { ...server, port }
}

/** What ZooKeeper's own shell says to these commands, its errors included. */
export async function zooKeeperShell(port: number, ...commands: string[]) {
  const shell = ['java', ...(await java('ZooKeeperMain')), '-server', `127.0.0.1:${port}`]
  const env = { ...process.env, COMMANDS: commands.join('\n') }
  return outputOf('sh', ['-c', 'echo "$COMMANDS" | "$@" 2>&1 || true', 'sh', ...shell], { env })
}

/** A node's data, through ZooKeeper's own shell. */
export async function zooKeeperGet(port: number, path: string) {
  const output = await outputOf('java', [...(await java('ZooKeeperMain')), '-server', `127.0.0.1:${port}`, 'get', path])
  return output.split('\n').filter((line) => /^\d+$/.test(line))[0]
}
