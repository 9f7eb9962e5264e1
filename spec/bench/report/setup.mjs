import { spawnSync } from 'node:child_process';
import { availableParallelism, cpus, machine, totalmem, type } from 'node:os';
import { GiB } from '../payloads.mjs';
import { nodeVersionOf, peerVersion, undiciFor } from '../peers.mjs';
import { findNginx } from '../servers/nginx.mjs';

function toolVersion(command, flag) {
  const { stdout, stderr } = spawnSync(command, [flag], { encoding: 'utf8' });
  return /\d+\.\d+\.\d+/.exec(`${stdout}${stderr}`)?.[0] ?? '(missing)';
}

export function describeSetup(node) {
  const version = nodeVersionOf(node);
  const peers = [
    `undici ${peerVersion(undiciFor(version))}`,
    ...['got', 'axios', 'superagent'].map((name) => `${name} ${peerVersion(name)}`),
    `curl ${toolVersion('curl', '--version')}`,
  ];
  const processor = `${cpus()[0].model.trim()}, ${availableParallelism()} cores`;
  return {
    nodeMajor: parseInt(version, 10),
    software: `Node ${version}; ${peers.join(', ')}.`,
    hardware:
      `${processor}, ${Math.round(totalmem() / GiB)} GiB, ${type()} ${machine()}. ` +
      `Servers on loopback: nginx ${toolVersion(findNginx(), '-v')}, and a node:http sink for uploads.`,
    caption: `Node ${version}, ${processor}, nginx on loopback`,
  };
}
