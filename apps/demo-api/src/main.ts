import { StandardSchemaValidationPipe } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { AppModule } from './app.module.js';
import { config } from './config.js';
import { welcome } from './welcome.js';

// While it closes, the server turns new requests away, or a busy keep-alive connection would hold it open.
const app = await NestFactory.create(AppModule, { return503OnClosing: true });
app.useGlobalPipes(new StandardSchemaValidationPipe());
// Without the hooks, a signal would end the process before results and audit records are flushed.
app.enableShutdownHooks(['SIGINT', 'SIGTERM'], { useProcessExit: true });

const api = new DocumentBuilder()
  .setTitle('The weft shop')
  .setDescription('A demo of nestjs-weft. Get a token from POST /auth/token, and press Authorize.')
  .addTag('Auth', 'Start here')
  .addBearerAuth()
  .addSecurityRequirements('bearer')
  .build();
SwaggerModule.setup('docs', app, () => SwaggerModule.createDocument(app, api));

try {
  await app.listen(config.port, '127.0.0.1');
} catch (error) {
  if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw error;
  await app.close();
  console.error(`\nPort ${config.port} is taken. Choose another, as in: PORT=${config.port + 1} npm start`);
  process.exit(1);
}
console.log(welcome(await app.getUrl()));
