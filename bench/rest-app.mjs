// Writes a REST app as teams build it: resources in the form of `nest g resource`, on TypeORM, with configuration,
// validation, Passport, Swagger, a schedule and Terminus. Its main.js prints the milliseconds of its boot.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';

const NAMES = Array.from({ length: 30 }, (_, index) => `Item${index}`);

const resource = (name) => ({
  [`${name}.entity`]: `
    import { Column, CreateDateColumn, Entity, PrimaryGeneratedColumn } from 'typeorm';
    @Entity() export class ${name} {
      @PrimaryGeneratedColumn() id: number;
      @Column() title: string;
      @Column() price: number;
      @CreateDateColumn() createdAt: Date;
    }`,
  [`${name}.dto`]: `
    import { ApiProperty, PartialType } from '@nestjs/swagger';
    import { IsInt, IsString } from 'class-validator';
    export class Create${name} {
      @ApiProperty() @IsString() title: string;
      @ApiProperty() @IsInt() price: number;
    }
    export class Update${name} extends PartialType(Create${name}) {}`,
  [`${name}.service`]: `
    import { Injectable } from '@nestjs/common';
    import { InjectRepository } from '@nestjs/typeorm';
    import { Repository } from 'typeorm';
    import { ${name} } from './${name}.entity';
    @Injectable() export class ${name}Service {
      constructor(@InjectRepository(${name}) private readonly rows: Repository<${name}>) {}
      async create(values) { return this.rows.save(values); }
      async findAll() { return this.rows.find(); }
      async findOne(id) { return this.rows.findOneBy({ id }); }
      async search(title) { return this.rows.findBy({ title }); }
      async count() { return this.rows.count(); }
      async update(id, values) { return this.rows.update(id, values); }
      async remove(id) { return this.rows.delete(id); }
      describe({ title, price }) { return title + ': ' + price; }
    }`,
  [`${name}.controller`]: `
    import { Body, Controller, Delete, Get, Param, Patch, Post, UseGuards } from '@nestjs/common';
    import { AuthGuard } from '@nestjs/passport';
    import { Create${name}, Update${name} } from './${name}.dto';
    import { ${name}Service } from './${name}.service';
    @Controller('${name}') @UseGuards(AuthGuard('jwt')) export class ${name}Controller {
      constructor(private readonly service: ${name}Service) {}
      @Post() create(@Body() values: Create${name}) { return this.service.create(values); }
      @Get() findAll() { return this.service.findAll(); }
      @Get(':id') findOne(@Param('id') id: string) { return this.service.findOne(+id); }
      @Patch(':id') update(@Param('id') id: string, @Body() values: Update${name}) { return this.service.update(+id, values); }
      @Delete(':id') remove(@Param('id') id: string) { return this.service.remove(+id); }
    }`,
  [`${name}.module`]: `
    import { Module } from '@nestjs/common';
    import { TypeOrmModule } from '@nestjs/typeorm';
    import { ${name}Controller } from './${name}.controller';
    import { ${name} } from './${name}.entity';
    import { ${name}Service } from './${name}.service';
    @Module({ imports: [TypeOrmModule.forFeature([${name}])], controllers: [${name}Controller], providers: [${name}Service] })
    export class ${name}Module {}`,
});

const root = (isWoven) => `
  import { Controller, Get, Injectable, Module } from '@nestjs/common';
  import { ConfigModule, ConfigService } from '@nestjs/config';
  import { PassportStrategy } from '@nestjs/passport';
  import { ScheduleModule } from '@nestjs/schedule';
  import { HealthCheck, HealthCheckService, TerminusModule, TypeOrmHealthIndicator } from '@nestjs/terminus';
  import { TypeOrmModule } from '@nestjs/typeorm';
  ${isWoven ? "import { AopModule, Log, Trace } from 'nestjs-weft';" : ''}
  import { ExtractJwt, Strategy } from 'passport-jwt';
  ${NAMES.map((name) => `import { ${name}Module } from './${name}.module';`).join('\n')}

  @Injectable() class JwtStrategy extends PassportStrategy(Strategy) {
    constructor() { super({ jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey: 'dummy' }); }
    validate(claims) { return claims; }
  }
  @Controller('health') class HealthController {
    constructor(private readonly health: HealthCheckService, private readonly database: TypeOrmHealthIndicator) {}
    @Get() @HealthCheck() check() { return this.health.check([() => this.database.pingCheck('database')]); }
  }
  @Module({
    imports: [
      ${isWoven ? "AopModule.forRoot({ pointcuts: [{ select: '*.*', use: [Log('debug'), Trace()] }] })," : ''}
      ConfigModule.forRoot({ isGlobal: true }),
      ScheduleModule.forRoot(),
      TerminusModule,
      TypeOrmModule.forRootAsync({
        inject: [ConfigService],
        useFactory: (config) => ({ type: 'postgres', url: config.get('DATABASE_URL'), autoLoadEntities: true }),
      }),
      ${NAMES.map((name) => `${name}Module`).join(', ')},
    ],
    controllers: [HealthController],
    providers: [JwtStrategy],
  })
  export class AppModule {}`;

const main = (isWoven) => `
  const startedAt = performance.now();
  import assert from 'node:assert/strict';
  import { ValidationPipe } from '@nestjs/common';
  import { NestFactory } from '@nestjs/core';
  import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
  import { AppModule } from './app.module';

  async function bootstrap() {
    const app = await NestFactory.create(AppModule, { logger: ['error'] });
    app.useGlobalPipes(new ValidationPipe());
    SwaggerModule.setup('api', app, () => SwaggerModule.createDocument(app, new DocumentBuilder().build()));
    await app.listen(0, '127.0.0.1');
    console.log(performance.now() - startedAt);
    assert.equal((await fetch((await app.getUrl()) + '/health')).status, 200);
    ${isWoven ? `assert.ok(app.get(require('nestjs-weft').Weaver).describe().length > ${NAMES.length * 13});` : ''}
    await app.close();
  }
  bootstrap();`;

const compilerOptions = {
  module: ts.ModuleKind.CommonJS,
  target: ts.ScriptTarget.ES2023,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
};

/** @param isWoven Whether the app imports the package, and puts two aspects on every method. */
export function writeRestApp(folder, isWoven) {
  const files = Object.assign({ main: main(isWoven), 'app.module': root(isWoven) }, ...NAMES.map(resource));
  for (const [name, source] of Object.entries(files))
    writeFileSync(join(folder, `${name}.js`), ts.transpileModule(source, { compilerOptions }).outputText);
}
