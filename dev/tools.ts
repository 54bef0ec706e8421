import { spawnSync } from 'node:child_process'

export function succeeds(command: string, ...args: string[]): boolean {
  return spawnSync(command, args, { stdio: 'ignore', timeout: 20_000 }).status === 0
}

/** The client alone is not enough: `docker info` fails unless an engine answers. */
export const hasDocker = () => succeeds('docker', 'info')
