import { freePort } from '../ports.ts'
import { KAFKA_VERSION } from './jars.ts'
import { testSettings } from './settings.ts'

/** One broker from Apache's image. */
export async function startContainerKafka() {
  const { GenericContainer, Wait } = await import('testcontainers')
  const port = await freePort()
  const settings = {
    ...testSettings(1),
    'node.id': 1,
    listeners: `PLAINTEXT://:${port},CONTROLLER://:9093`,
    'advertised.listeners': `PLAINTEXT://127.0.0.1:${port}`,
    'controller.quorum.voters': '1@localhost:9093',
  }
  const variables = Object.entries(settings).map(([key, value]): [string, string] => [
    `KAFKA_${key.toUpperCase().replaceAll('.', '_')}`,
    String(value),
  ])
  class LoopbackContainer extends GenericContainer {
    override async beforeContainerCreated() {
      this.hostConfig.PortBindings = { [`${port}/tcp`]: [{ HostIp: '127.0.0.1', HostPort: String(port) }] }
    }
  }
  console.error(`Starting Kafka ${KAFKA_VERSION} in Docker, which downloads its image the first time...`)
  const container = await new LoopbackContainer(`apache/kafka:${KAFKA_VERSION}`)
    .withEnvironment(Object.fromEntries(variables))
    .withExposedPorts({ container: port, host: port })
    .withWaitStrategy(Wait.forLogMessage(/Kafka Server started/))
    .start()
  return { servers: `127.0.0.1:${port}`, stop: () => container.stop() }
}
