import { Module } from '@nestjs/common';
import { ExperimentsModule } from 'nestjs-weft/experiments';
import { GovernanceModule } from 'nestjs-weft/governance';
import { PluginsModule } from 'nestjs-weft/plugins';
import { config } from '../config.js';
import { FirstLaunch } from './first-launch.js';

@Module({
  imports: [
    ExperimentsModule.forRoot({ file: config.experimentsFile }),
    PluginsModule.forRoot({
      paths: [config.pluginsFolder],
      allowedDirectories: [config.pluginsFolder],
      hotReload: true,
    }),
    GovernanceModule.forRoot({
      database: config.databaseUrl,
      roles: { read: ['viewer', 'operator'], write: ['operator'] },
      gates: [{ from: 'PendingApproval', to: 'Approved', type: 'manual', approvals: 1 }],
      policies: [
        { type: 'trafficLimit', maxTraffic: 50, minimumStableTime: '10s', only: ['pricing', 'delivery'] },
        { type: 'errorRate', maxErrorRate: 0.05, severity: 'Warning' },
      ],
    }),
  ],
  providers: [FirstLaunch],
})
export class ShopExperimentsModule {}
